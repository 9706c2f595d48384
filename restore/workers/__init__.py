"""Worker processes, which may share arrays with the process that started them."""
