"""The page and the files of a backtest."""
