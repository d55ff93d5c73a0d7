"""Stage 8: from an analysis to what people read: the stored report, its page, its terminal and CSV forms."""
