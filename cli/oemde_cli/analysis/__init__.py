"""What a session's history says: the summary of `oemde status`, and the facts behind the pictures."""
