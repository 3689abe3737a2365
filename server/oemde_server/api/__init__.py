"""The service as HTTP and JSON. It translates to the messages of the .proto, and calls gRPC's own servicer.

`routes` gives each call a path, `forms` gives each message a JSON form made of `shapes`, `application`
serves them, and `openapi` describes them.
"""
