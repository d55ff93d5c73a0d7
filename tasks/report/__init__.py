"""From an analysis to what people read: the stored report, its page, and its terminal and CSV forms."""
