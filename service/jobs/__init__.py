"""What jobs do, the queue that holds them and the processes that run them."""
