"""This package writes what a new installation needs: a config, a sensor's firmware, and services.

`folder` is the way in. `templates` holds links to the checkout's C sources and units, so that a
wheel carries them while each still has one home.
"""

from pathlib import Path

TEMPLATES = Path(__file__).with_name("templates")
