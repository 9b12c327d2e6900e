"""Fitting strength and depth of the soil to a landslide map."""
