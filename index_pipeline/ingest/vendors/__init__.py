"""`index-pipeline import`: from vendors' downloads to the tables of the data folder."""
