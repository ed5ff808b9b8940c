"""Downloads from Yahoo Finance, through yfinance, and from the European Central Bank."""
