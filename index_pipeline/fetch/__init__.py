"""Downloads into the data folder: Yahoo Finance through yfinance, and the ECB's rates."""
