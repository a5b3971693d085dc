"""What people look at: pictures, the HTML report and output folders."""
