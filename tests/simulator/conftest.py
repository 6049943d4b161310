collect_ignore = ["lab"]  # a lab's products, which the tests beside it run
