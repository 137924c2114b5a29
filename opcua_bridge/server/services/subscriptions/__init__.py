"""Subscriptions and monitored items (OPC 10000-4 5.13, 5.14).

    source -> Feed -> DataItem's queue -> Subscription -> Publisher -> a Publish response

A Feed listens to one source for all clients, and encodes each change once. From there on a value
is bytes: queues hold them, and a message is a join of them.
"""
