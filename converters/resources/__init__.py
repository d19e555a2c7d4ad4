"""Files and caches: their names, their shapes in each format, uploads and paged lists."""
