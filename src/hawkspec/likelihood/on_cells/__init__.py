"""`method="likelihood"`: the kernel on the estimate's cells that makes the events most likely."""
