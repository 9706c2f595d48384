"""The data terms and penalties that objectives are sums of, each with its majorant."""
