"""From text, spreadsheets and data frames to columns of dates and numbers."""
