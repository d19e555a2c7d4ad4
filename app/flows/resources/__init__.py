"""Files and caches that live at Google: making them, reading them, and checking who owns them."""
