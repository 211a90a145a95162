"""What can be asked: a class for each question. They load no library, so that --help can list them."""
