"""What the companion models share: their types, and the way to make an instance of one.

    datatypes, templates, models      the types, read from their NodeSets
    bindings, instance                a type's instance for a device

No instance node is stored. A view is a table from browse paths to the device's points and
commands; the rest of a node comes from its type's template, which all devices share.
"""
