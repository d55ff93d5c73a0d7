"""Tables and queries behind a SQLAlchemy URL."""
