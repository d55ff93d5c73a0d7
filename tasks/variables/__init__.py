"""Variables, stored or derived, and how each becomes features. `validate` and `features` share them."""
