"""The live service: readings come in, the model keeps up with the clock, and alerts go out.

A reading passes through `ingest`, `store`, `stepping` and `notify`. `runtime` wires those together,
`daemon` adds threads and sockets, and `lifecycle` starts, reloads and stops it.
"""
