"""What is handed on: output folders and the HTML report."""
