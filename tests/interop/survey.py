"""All that a client could write or call, found as a client finds it."""

from dataclasses import dataclass

from asyncua import ua

BATCH = 200


@dataclass(frozen=True)
class Target:
    id: ua.NodeId
    parent: ua.NodeId
    path: str
    is_method: bool


async def read_all(client, ids, attribute):
    values = []
    for start in range(0, len(ids), BATCH):
        values += await client.uaclient.read_attributes(ids[start : start + BATCH], attribute)
    return [data.Value.Value for data in values]


async def _children(client, ids):
    asked = [
        ua.BrowseDescription(
            id_,
            ua.BrowseDirection.Forward,
            ua.NodeId(ua.ObjectIds.HierarchicalReferences),
            True,
            0,
            63,
        )
        for id_ in ids
    ]
    results = await client.uaclient.browse(ua.BrowseParameters(NodesToBrowse=asked))
    assert not any(result.ContinuationPoint for result in results)
    return [result.References for result in results]


async def survey(client):
    """Every method, and every variable whose AccessLevel lets someone write it."""
    root = ua.NodeId(ua.ObjectIds.ObjectsFolder)
    paths, waiting, methods, variables = {root: ""}, [root], [], []
    while waiting:
        parents, waiting = waiting[:BATCH], waiting[BATCH:]
        for parent, references in zip(parents, await _children(client, parents), strict=True):
            for reference in references:
                id_ = ua.NodeId(reference.NodeId.Identifier, reference.NodeId.NamespaceIndex)
                if id_ in paths:
                    continue
                named = id_.NamespaceIndex == 2 and isinstance(id_.Identifier, str)
                path = f"{paths[parent]}/{reference.BrowseName.Name}"
                paths[id_] = id_.Identifier if named else path
                if reference.NodeClass == ua.NodeClass.Method:
                    methods.append(Target(id_, parent, paths[id_], True))
                    continue
                waiting.append(id_)
                if reference.NodeClass == ua.NodeClass.Variable:
                    variables.append(Target(id_, parent, paths[id_], False))
    levels = await read_all(client, [it.id for it in variables], ua.AttributeIds.AccessLevel)
    return methods + [it for it, level in zip(variables, levels, strict=True) if level & 2]
