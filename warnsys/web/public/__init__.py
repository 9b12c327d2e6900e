"""The page for residents: what it says, its HTML, and its two ways out, served or as files."""
