"""One reader for every table, as programs, spreadsheets and people save them."""
