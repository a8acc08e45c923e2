"""One module a format, imported only when a file needs it.

Each has `read(stream, max_pixels) -> Image`, which decodes no pixels, and
`write(stream, frames, job)`, which is given only frames that its format can hold.
"""
