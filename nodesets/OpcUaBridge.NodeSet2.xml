<?xml version="1.0" encoding="utf-8"?>
<!-- The device and event types of opcua-bridge. The server loads this file; a client's tools can import it.
     A device's parts have their browse names in the plant's namespace, which holds no node here. -->
<UANodeSet xmlns="http://opcfoundation.org/UA/2011/03/UANodeSet.xsd">
  <NamespaceUris>
    <Uri>urn:opcua-bridge:types</Uri>
    <Uri>urn:opcua-bridge:plant</Uri>
  </NamespaceUris>
  <Models>
    <Model ModelUri="urn:opcua-bridge:types" Version="1.0.0" PublicationDate="2026-12-21T00:00:00Z">
      <RequiredModel ModelUri="http://opcfoundation.org/UA/" Version="1.04" PublicationDate="2017-11-22T00:00:00Z"/>
    </Model>
    <Model ModelUri="urn:opcua-bridge:plant" Version="1.0.0" PublicationDate="2026-12-21T00:00:00Z"/>
  </Models>
  <Aliases>
    <Alias Alias="Boolean">i=1</Alias>
    <Alias Alias="Byte">i=3</Alias>
    <Alias Alias="UInt16">i=5</Alias>
    <Alias Alias="Int32">i=6</Alias>
    <Alias Alias="UInt32">i=7</Alias>
    <Alias Alias="UInt64">i=9</Alias>
    <Alias Alias="Double">i=11</Alias>
    <Alias Alias="String">i=12</Alias>
    <Alias Alias="DateTime">i=13</Alias>
    <Alias Alias="ByteString">i=15</Alias>
    <Alias Alias="StatusCode">i=19</Alias>
    <Alias Alias="BaseDataType">i=24</Alias>
    <Alias Alias="HasModellingRule">i=37</Alias>
    <Alias Alias="HasTypeDefinition">i=40</Alias>
    <Alias Alias="HasSubtype">i=45</Alias>
    <Alias Alias="HasProperty">i=46</Alias>
    <Alias Alias="HasComponent">i=47</Alias>
  </Aliases>

  <UAObjectType NodeId="ns=1;s=BridgeDeviceType" BrowseName="1:BridgeDeviceType">
    <DisplayName>BridgeDeviceType</DisplayName>
    <Description>A device behind the bridge. Its methods depend on its profile and config, and stand on the instance.</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=58</Reference>
    </References>
  </UAObjectType>
  <UAObject NodeId="ns=1;s=BridgeDeviceType.Identification" BrowseName="2:Identification" ParentNodeId="ns=1;s=BridgeDeviceType">
    <DisplayName>Identification</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=BridgeDeviceType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=58</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAObject>
  <UAVariable NodeId="ns=1;s=BridgeDeviceType.Identification.Manufacturer" BrowseName="2:Manufacturer" ParentNodeId="ns=1;s=BridgeDeviceType.Identification" DataType="String">
    <DisplayName>Manufacturer</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=BridgeDeviceType.Identification</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=BridgeDeviceType.Identification.ManufacturerCode" BrowseName="2:ManufacturerCode" ParentNodeId="ns=1;s=BridgeDeviceType.Identification" DataType="UInt32">
    <DisplayName>ManufacturerCode</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=BridgeDeviceType.Identification</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAObject NodeId="ns=1;s=BridgeDeviceType.Diagnostics" BrowseName="2:Diagnostics" ParentNodeId="ns=1;s=BridgeDeviceType">
    <DisplayName>Diagnostics</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=BridgeDeviceType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=58</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAObject>
  <UAVariable NodeId="ns=1;s=BridgeDeviceType.Diagnostics.Online" BrowseName="2:Online" ParentNodeId="ns=1;s=BridgeDeviceType.Diagnostics" DataType="Boolean">
    <DisplayName>Online</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=BridgeDeviceType.Diagnostics</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=BridgeDeviceType.Diagnostics.LastError" BrowseName="2:LastError" ParentNodeId="ns=1;s=BridgeDeviceType.Diagnostics" DataType="String">
    <DisplayName>LastError</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=BridgeDeviceType.Diagnostics</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=BridgeDeviceType.Diagnostics.Requests" BrowseName="2:Requests" ParentNodeId="ns=1;s=BridgeDeviceType.Diagnostics" DataType="UInt64">
    <DisplayName>Requests</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=BridgeDeviceType.Diagnostics</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=BridgeDeviceType.Diagnostics.Retries" BrowseName="2:Retries" ParentNodeId="ns=1;s=BridgeDeviceType.Diagnostics" DataType="UInt64">
    <DisplayName>Retries</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=BridgeDeviceType.Diagnostics</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=BridgeDeviceType.Diagnostics.Timeouts" BrowseName="2:Timeouts" ParentNodeId="ns=1;s=BridgeDeviceType.Diagnostics" DataType="UInt64">
    <DisplayName>Timeouts</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=BridgeDeviceType.Diagnostics</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=BridgeDeviceType.Diagnostics.BadFrames" BrowseName="2:BadFrames" ParentNodeId="ns=1;s=BridgeDeviceType.Diagnostics" DataType="UInt64">
    <DisplayName>BadFrames</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=BridgeDeviceType.Diagnostics</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>

  <UAObjectType NodeId="ns=1;s=Euromap17DeviceType" BrowseName="1:Euromap17DeviceType">
    <DisplayName>Euromap17DeviceType</DisplayName>
    <Description>A peripheral on an EUROMAP 17 line.</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">ns=1;s=BridgeDeviceType</Reference>
    </References>
  </UAObjectType>
  <UAObject NodeId="ns=1;s=Euromap17DeviceType.Identification" BrowseName="2:Identification" ParentNodeId="ns=1;s=Euromap17DeviceType">
    <DisplayName>Identification</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap17DeviceType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=58</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAObject>
  <UAVariable NodeId="ns=1;s=Euromap17DeviceType.Identification.DeviceType" BrowseName="2:DeviceType" ParentNodeId="ns=1;s=Euromap17DeviceType.Identification" DataType="UInt32">
    <DisplayName>DeviceType</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap17DeviceType.Identification</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=Euromap17DeviceType.Identification.Channels" BrowseName="2:Channels" ParentNodeId="ns=1;s=Euromap17DeviceType.Identification" DataType="UInt32">
    <DisplayName>Channels</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap17DeviceType.Identification</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAObject NodeId="ns=1;s=Euromap17DeviceType.Parameters" BrowseName="2:Parameters" ParentNodeId="ns=1;s=Euromap17DeviceType">
    <DisplayName>Parameters</DisplayName>
    <Description>Channel 00</Description>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap17DeviceType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=58</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
    </References>
  </UAObject>
  <UAVariable NodeId="ns=1;s=Euromap17DeviceType.Parameters.Mnemonic" BrowseName="2:&lt;Mnemonic&gt;" ParentNodeId="ns=1;s=Euromap17DeviceType.Parameters" DataType="BaseDataType">
    <DisplayName>&lt;Mnemonic&gt;</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap17DeviceType.Parameters</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=11508</Reference>
    </References>
  </UAVariable>
  <UAObject NodeId="ns=1;s=Euromap17DeviceType.Channels" BrowseName="2:Channels" ParentNodeId="ns=1;s=Euromap17DeviceType">
    <DisplayName>Channels</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap17DeviceType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=58</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
    </References>
  </UAObject>
  <UAObject NodeId="ns=1;s=Euromap17DeviceType.Channels.NN" BrowseName="2:&lt;NN&gt;" ParentNodeId="ns=1;s=Euromap17DeviceType.Channels">
    <DisplayName>&lt;NN&gt;</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap17DeviceType.Channels</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=58</Reference>
      <Reference ReferenceType="HasModellingRule">i=11508</Reference>
    </References>
  </UAObject>
  <UAVariable NodeId="ns=1;s=Euromap17DeviceType.Channels.NN.Mnemonic" BrowseName="2:&lt;Mnemonic&gt;" ParentNodeId="ns=1;s=Euromap17DeviceType.Channels.NN" DataType="BaseDataType">
    <DisplayName>&lt;Mnemonic&gt;</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap17DeviceType.Channels.NN</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=11508</Reference>
    </References>
  </UAVariable>
  <UAObject NodeId="ns=1;s=Euromap17DeviceType.DataSets" BrowseName="2:DataSets" ParentNodeId="ns=1;s=Euromap17DeviceType">
    <DisplayName>DataSets</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap17DeviceType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=58</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
    </References>
  </UAObject>
  <UAVariable NodeId="ns=1;s=Euromap17DeviceType.DataSets.State" BrowseName="2:State" ParentNodeId="ns=1;s=Euromap17DeviceType.DataSets" DataType="String">
    <DisplayName>State</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap17DeviceType.DataSets</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=Euromap17DeviceType.DataSets.Bytes" BrowseName="2:Bytes" ParentNodeId="ns=1;s=Euromap17DeviceType.DataSets" DataType="UInt64">
    <DisplayName>Bytes</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap17DeviceType.DataSets</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=Euromap17DeviceType.DataSets.Error" BrowseName="2:Error" ParentNodeId="ns=1;s=Euromap17DeviceType.DataSets" DataType="String">
    <DisplayName>Error</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap17DeviceType.DataSets</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>

  <UAObjectType NodeId="ns=1;s=Euromap15DeviceType" BrowseName="1:Euromap15DeviceType">
    <DisplayName>Euromap15DeviceType</DisplayName>
    <Description>An injection moulding machine that speaks EUROMAP 15.</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">ns=1;s=BridgeDeviceType</Reference>
    </References>
  </UAObjectType>
  <UAObject NodeId="ns=1;s=Euromap15DeviceType.Identification" BrowseName="2:Identification" ParentNodeId="ns=1;s=Euromap15DeviceType">
    <DisplayName>Identification</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap15DeviceType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=58</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAObject>
  <UAVariable NodeId="ns=1;s=Euromap15DeviceType.Identification.MachineCode" BrowseName="2:MachineCode" ParentNodeId="ns=1;s=Euromap15DeviceType.Identification" DataType="String">
    <DisplayName>MachineCode</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap15DeviceType.Identification</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAObject NodeId="ns=1;s=Euromap15DeviceType.Job" BrowseName="2:Job" ParentNodeId="ns=1;s=Euromap15DeviceType">
    <DisplayName>Job</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap15DeviceType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=58</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAObject>
  <UAVariable NodeId="ns=1;s=Euromap15DeviceType.Job.JobNumber" BrowseName="2:JobNumber" ParentNodeId="ns=1;s=Euromap15DeviceType.Job" DataType="String">
    <DisplayName>JobNumber</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap15DeviceType.Job</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=Euromap15DeviceType.Job.PartNumber" BrowseName="2:PartNumber" ParentNodeId="ns=1;s=Euromap15DeviceType.Job" DataType="String">
    <DisplayName>PartNumber</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap15DeviceType.Job</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=Euromap15DeviceType.Job.DataSetNumber" BrowseName="2:DataSetNumber" ParentNodeId="ns=1;s=Euromap15DeviceType.Job" DataType="String">
    <DisplayName>DataSetNumber</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap15DeviceType.Job</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=Euromap15DeviceType.Job.TargetLots" BrowseName="2:TargetLots" ParentNodeId="ns=1;s=Euromap15DeviceType.Job" DataType="UInt64">
    <DisplayName>TargetLots</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap15DeviceType.Job</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=Euromap15DeviceType.Job.TargetPartsPerLot" BrowseName="2:TargetPartsPerLot" ParentNodeId="ns=1;s=Euromap15DeviceType.Job" DataType="UInt64">
    <DisplayName>TargetPartsPerLot</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap15DeviceType.Job</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=Euromap15DeviceType.Job.FinishedLots" BrowseName="2:FinishedLots" ParentNodeId="ns=1;s=Euromap15DeviceType.Job" DataType="UInt64">
    <DisplayName>FinishedLots</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap15DeviceType.Job</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=Euromap15DeviceType.Job.PartsInLot" BrowseName="2:PartsInLot" ParentNodeId="ns=1;s=Euromap15DeviceType.Job" DataType="UInt64">
    <DisplayName>PartsInLot</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap15DeviceType.Job</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=Euromap15DeviceType.Job.RejectParts" BrowseName="2:RejectParts" ParentNodeId="ns=1;s=Euromap15DeviceType.Job" DataType="UInt64">
    <DisplayName>RejectParts</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap15DeviceType.Job</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=Euromap15DeviceType.Job.Cavities" BrowseName="2:Cavities" ParentNodeId="ns=1;s=Euromap15DeviceType.Job" DataType="UInt64">
    <DisplayName>Cavities</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap15DeviceType.Job</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=Euromap15DeviceType.Job.CycleTime" BrowseName="2:CycleTime" ParentNodeId="ns=1;s=Euromap15DeviceType.Job" DataType="Double">
    <DisplayName>CycleTime</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap15DeviceType.Job</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAObject NodeId="ns=1;s=Euromap15DeviceType.Status" BrowseName="2:Status" ParentNodeId="ns=1;s=Euromap15DeviceType">
    <DisplayName>Status</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap15DeviceType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=58</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAObject>
  <UAVariable NodeId="ns=1;s=Euromap15DeviceType.Status.Production" BrowseName="2:Production" ParentNodeId="ns=1;s=Euromap15DeviceType.Status" DataType="Int32">
    <DisplayName>Production</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap15DeviceType.Status</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=Euromap15DeviceType.Status.Mode" BrowseName="2:Mode" ParentNodeId="ns=1;s=Euromap15DeviceType.Status" DataType="Int32">
    <DisplayName>Mode</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap15DeviceType.Status</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=Euromap15DeviceType.Status.Reason" BrowseName="2:Reason" ParentNodeId="ns=1;s=Euromap15DeviceType.Status" DataType="Int32">
    <DisplayName>Reason</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap15DeviceType.Status</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=Euromap15DeviceType.Status.Operator" BrowseName="2:Operator" ParentNodeId="ns=1;s=Euromap15DeviceType.Status" DataType="String">
    <DisplayName>Operator</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap15DeviceType.Status</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=Euromap15DeviceType.Status.Alarms" BrowseName="2:Alarms" ParentNodeId="ns=1;s=Euromap15DeviceType.Status" DataType="String" ValueRank="1" ArrayDimensions="0">
    <DisplayName>Alarms</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap15DeviceType.Status</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAObject NodeId="ns=1;s=Euromap15DeviceType.Variables" BrowseName="2:Variables" ParentNodeId="ns=1;s=Euromap15DeviceType">
    <DisplayName>Variables</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap15DeviceType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=58</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
    </References>
  </UAObject>
  <UAVariable NodeId="ns=1;s=Euromap15DeviceType.Variables.Designation" BrowseName="2:&lt;Designation&gt;" ParentNodeId="ns=1;s=Euromap15DeviceType.Variables" DataType="BaseDataType">
    <DisplayName>&lt;Designation&gt;</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap15DeviceType.Variables</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=11508</Reference>
    </References>
  </UAVariable>
  <UAObject NodeId="ns=1;s=Euromap15DeviceType.DataSets" BrowseName="2:DataSets" ParentNodeId="ns=1;s=Euromap15DeviceType">
    <DisplayName>DataSets</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap15DeviceType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=58</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
    </References>
  </UAObject>
  <UAVariable NodeId="ns=1;s=Euromap15DeviceType.DataSets.State" BrowseName="2:State" ParentNodeId="ns=1;s=Euromap15DeviceType.DataSets" DataType="String">
    <DisplayName>State</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap15DeviceType.DataSets</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=Euromap15DeviceType.DataSets.Bytes" BrowseName="2:Bytes" ParentNodeId="ns=1;s=Euromap15DeviceType.DataSets" DataType="UInt64">
    <DisplayName>Bytes</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap15DeviceType.DataSets</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=Euromap15DeviceType.DataSets.Error" BrowseName="2:Error" ParentNodeId="ns=1;s=Euromap15DeviceType.DataSets" DataType="String">
    <DisplayName>Error</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap15DeviceType.DataSets</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>

  <UAObjectType NodeId="ns=1;s=Euromap75DeviceType" BrowseName="1:Euromap75DeviceType">
    <DisplayName>Euromap75DeviceType</DisplayName>
    <Description>A measuring amplifier that follows EUROMAP 75.</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">ns=1;s=BridgeDeviceType</Reference>
    </References>
  </UAObjectType>
  <UAObject NodeId="ns=1;s=Euromap75DeviceType.Channels" BrowseName="2:Channels" ParentNodeId="ns=1;s=Euromap75DeviceType">
    <DisplayName>Channels</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap75DeviceType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=58</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
    </References>
  </UAObject>
  <UAObject NodeId="ns=1;s=Euromap75DeviceType.Channels.NN" BrowseName="2:&lt;NN&gt;" ParentNodeId="ns=1;s=Euromap75DeviceType.Channels">
    <DisplayName>&lt;NN&gt;</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap75DeviceType.Channels</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=58</Reference>
      <Reference ReferenceType="HasModellingRule">i=11508</Reference>
    </References>
  </UAObject>
  <UAVariable NodeId="ns=1;s=Euromap75DeviceType.Channels.NN.Value" BrowseName="2:Value" ParentNodeId="ns=1;s=Euromap75DeviceType.Channels.NN" DataType="Double">
    <DisplayName>Value</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap75DeviceType.Channels.NN</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=Euromap75DeviceType.Channels.NN.RawValue" BrowseName="2:RawValue" ParentNodeId="ns=1;s=Euromap75DeviceType.Channels.NN" DataType="Int32">
    <DisplayName>RawValue</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap75DeviceType.Channels.NN</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=Euromap75DeviceType.Channels.NN.StatusWord" BrowseName="2:StatusWord" ParentNodeId="ns=1;s=Euromap75DeviceType.Channels.NN" DataType="UInt16">
    <DisplayName>StatusWord</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap75DeviceType.Channels.NN</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=Euromap75DeviceType.Channels.NN.ControlWord" BrowseName="2:ControlWord" ParentNodeId="ns=1;s=Euromap75DeviceType.Channels.NN" DataType="UInt16">
    <DisplayName>ControlWord</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap75DeviceType.Channels.NN</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=Euromap75DeviceType.Channels.NN.SensorType" BrowseName="2:SensorType" ParentNodeId="ns=1;s=Euromap75DeviceType.Channels.NN" DataType="UInt16">
    <DisplayName>SensorType</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap75DeviceType.Channels.NN</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=Euromap75DeviceType.Channels.NN.Span" BrowseName="2:Span" ParentNodeId="ns=1;s=Euromap75DeviceType.Channels.NN" DataType="UInt16">
    <DisplayName>Span</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;s=Euromap75DeviceType.Channels.NN</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=80</Reference>
    </References>
  </UAVariable>

  <UAObjectType NodeId="ns=1;s=ServiceRequestEventType" BrowseName="1:ServiceRequestEventType">
    <DisplayName>ServiceRequestEventType</DisplayName>
    <Description>A device asked the bridge for a service.</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=2041</Reference>
    </References>
  </UAObjectType>
  <UAVariable NodeId="ns=1;s=ServiceRequestEventType.Service" BrowseName="1:Service" ParentNodeId="ns=1;s=ServiceRequestEventType" DataType="String">
    <DisplayName>Service</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=ServiceRequestEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=ServiceRequestEventType.Subject" BrowseName="1:Subject" ParentNodeId="ns=1;s=ServiceRequestEventType" DataType="String">
    <DisplayName>Subject</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=ServiceRequestEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=ServiceRequestEventType.Served" BrowseName="1:Served" ParentNodeId="ns=1;s=ServiceRequestEventType" DataType="Boolean">
    <DisplayName>Served</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=ServiceRequestEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>

  <UAObjectType NodeId="ns=1;s=DataSetTransferEventType" BrowseName="1:DataSetTransferEventType">
    <DisplayName>DataSetTransferEventType</DisplayName>
    <Description>The transfer of a data set ended.</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=2041</Reference>
    </References>
  </UAObjectType>
  <UAVariable NodeId="ns=1;s=DataSetTransferEventType.Name" BrowseName="1:Name" ParentNodeId="ns=1;s=DataSetTransferEventType" DataType="String">
    <DisplayName>Name</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=DataSetTransferEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=DataSetTransferEventType.Direction" BrowseName="1:Direction" ParentNodeId="ns=1;s=DataSetTransferEventType" DataType="String">
    <DisplayName>Direction</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=DataSetTransferEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=DataSetTransferEventType.Bytes" BrowseName="1:Bytes" ParentNodeId="ns=1;s=DataSetTransferEventType" DataType="UInt64">
    <DisplayName>Bytes</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=DataSetTransferEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=DataSetTransferEventType.Error" BrowseName="1:Error" ParentNodeId="ns=1;s=DataSetTransferEventType" DataType="String">
    <DisplayName>Error</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=DataSetTransferEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>

  <UAObjectType NodeId="ns=1;s=SpcSampleEventType" BrowseName="1:SpcSampleEventType">
    <DisplayName>SpcSampleEventType</DisplayName>
    <Description>One sampled cycle. A missing value is NaN in Values, and Bad in Results.</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=2041</Reference>
    </References>
  </UAObjectType>
  <UAVariable NodeId="ns=1;s=SpcSampleEventType.Cycle" BrowseName="1:Cycle" ParentNodeId="ns=1;s=SpcSampleEventType" DataType="UInt64">
    <DisplayName>Cycle</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=SpcSampleEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=SpcSampleEventType.Names" BrowseName="1:Names" ParentNodeId="ns=1;s=SpcSampleEventType" DataType="String" ValueRank="1" ArrayDimensions="0">
    <DisplayName>Names</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=SpcSampleEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=SpcSampleEventType.Values" BrowseName="1:Values" ParentNodeId="ns=1;s=SpcSampleEventType" DataType="Double" ValueRank="1" ArrayDimensions="0">
    <DisplayName>Values</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=SpcSampleEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=SpcSampleEventType.Results" BrowseName="1:Results" ParentNodeId="ns=1;s=SpcSampleEventType" DataType="StatusCode" ValueRank="1" ArrayDimensions="0">
    <DisplayName>Results</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=SpcSampleEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>

  <UAObjectType NodeId="ns=1;s=ShotEventType" BrowseName="1:ShotEventType">
    <DisplayName>ShotEventType</DisplayName>
    <Description>A cell's record of one shot. A value that was not Good is NaN.</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=2041</Reference>
    </References>
  </UAObjectType>
  <UAVariable NodeId="ns=1;s=ShotEventType.Number" BrowseName="1:Number" ParentNodeId="ns=1;s=ShotEventType" DataType="UInt64">
    <DisplayName>Number</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=ShotEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=ShotEventType.JobNumber" BrowseName="1:JobNumber" ParentNodeId="ns=1;s=ShotEventType" DataType="String">
    <DisplayName>JobNumber</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=ShotEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=ShotEventType.PartNumber" BrowseName="1:PartNumber" ParentNodeId="ns=1;s=ShotEventType" DataType="String">
    <DisplayName>PartNumber</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=ShotEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=ShotEventType.Cycle" BrowseName="1:Cycle" ParentNodeId="ns=1;s=ShotEventType" DataType="UInt64">
    <DisplayName>Cycle</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=ShotEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=ShotEventType.Verdict" BrowseName="1:Verdict" ParentNodeId="ns=1;s=ShotEventType" DataType="String">
    <DisplayName>Verdict</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=ShotEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=ShotEventType.Match" BrowseName="1:Match" ParentNodeId="ns=1;s=ShotEventType" DataType="String">
    <DisplayName>Match</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=ShotEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=ShotEventType.Missed" BrowseName="1:Missed" ParentNodeId="ns=1;s=ShotEventType" DataType="UInt32">
    <DisplayName>Missed</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=ShotEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=ShotEventType.OutsideBand" BrowseName="1:OutsideBand" ParentNodeId="ns=1;s=ShotEventType" DataType="Boolean">
    <DisplayName>OutsideBand</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=ShotEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=ShotEventType.Outside" BrowseName="1:Outside" ParentNodeId="ns=1;s=ShotEventType" DataType="String" ValueRank="1" ArrayDimensions="0">
    <DisplayName>Outside</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=ShotEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=ShotEventType.Names" BrowseName="1:Names" ParentNodeId="ns=1;s=ShotEventType" DataType="String" ValueRank="1" ArrayDimensions="0">
    <DisplayName>Names</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=ShotEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=ShotEventType.Values" BrowseName="1:Values" ParentNodeId="ns=1;s=ShotEventType" DataType="Double" ValueRank="1" ArrayDimensions="0">
    <DisplayName>Values</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=ShotEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>

  <UAObjectType NodeId="ns=1;s=ParameterChangeEventType" BrowseName="1:ParameterChangeEventType">
    <DisplayName>ParameterChangeEventType</DisplayName>
    <Description>An entry of a machine's parameter change log.</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=2041</Reference>
    </References>
  </UAObjectType>
  <UAVariable NodeId="ns=1;s=ParameterChangeEventType.EntryId" BrowseName="1:EntryId" ParentNodeId="ns=1;s=ParameterChangeEventType" DataType="UInt64">
    <DisplayName>EntryId</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=ParameterChangeEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=ParameterChangeEventType.Parameter" BrowseName="1:Parameter" ParentNodeId="ns=1;s=ParameterChangeEventType" DataType="String">
    <DisplayName>Parameter</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=ParameterChangeEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=ParameterChangeEventType.ParameterText" BrowseName="1:ParameterText" ParentNodeId="ns=1;s=ParameterChangeEventType" DataType="String">
    <DisplayName>ParameterText</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=ParameterChangeEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=ParameterChangeEventType.OldValue" BrowseName="1:OldValue" ParentNodeId="ns=1;s=ParameterChangeEventType" DataType="String">
    <DisplayName>OldValue</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=ParameterChangeEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=ParameterChangeEventType.NewValue" BrowseName="1:NewValue" ParentNodeId="ns=1;s=ParameterChangeEventType" DataType="String">
    <DisplayName>NewValue</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=ParameterChangeEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=ParameterChangeEventType.Unit" BrowseName="1:Unit" ParentNodeId="ns=1;s=ParameterChangeEventType" DataType="String">
    <DisplayName>Unit</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=ParameterChangeEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=ParameterChangeEventType.Originator" BrowseName="1:Originator" ParentNodeId="ns=1;s=ParameterChangeEventType" DataType="String">
    <DisplayName>Originator</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=ParameterChangeEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=ParameterChangeEventType.User" BrowseName="1:User" ParentNodeId="ns=1;s=ParameterChangeEventType" DataType="String">
    <DisplayName>User</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=ParameterChangeEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=ParameterChangeEventType.ChangeTime" BrowseName="1:ChangeTime" ParentNodeId="ns=1;s=ParameterChangeEventType" DataType="DateTime">
    <DisplayName>ChangeTime</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=ParameterChangeEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=ParameterChangeEventType.Cycle" BrowseName="1:Cycle" ParentNodeId="ns=1;s=ParameterChangeEventType" DataType="UInt64">
    <DisplayName>Cycle</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=ParameterChangeEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>

  <UAObjectType NodeId="ns=1;s=EmergencyEventType" BrowseName="1:EmergencyEventType">
    <DisplayName>EmergencyEventType</DisplayName>
    <Description>An amplifier's emergency message.</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=2041</Reference>
    </References>
  </UAObjectType>
  <UAVariable NodeId="ns=1;s=EmergencyEventType.ErrorCode" BrowseName="1:ErrorCode" ParentNodeId="ns=1;s=EmergencyEventType" DataType="UInt16">
    <DisplayName>ErrorCode</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=EmergencyEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=EmergencyEventType.ErrorRegister" BrowseName="1:ErrorRegister" ParentNodeId="ns=1;s=EmergencyEventType" DataType="Byte">
    <DisplayName>ErrorRegister</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=EmergencyEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=EmergencyEventType.Data" BrowseName="1:Data" ParentNodeId="ns=1;s=EmergencyEventType" DataType="ByteString">
    <DisplayName>Data</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=EmergencyEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>

  <UAObjectType NodeId="ns=1;s=WriteAuditEventType" BrowseName="1:WriteAuditEventType">
    <DisplayName>WriteAuditEventType</DisplayName>
    <Description>A write, or its refusal. OldValue and NewValue are texts.</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=2100</Reference>
    </References>
  </UAObjectType>
  <UAVariable NodeId="ns=1;s=WriteAuditEventType.User" BrowseName="1:User" ParentNodeId="ns=1;s=WriteAuditEventType" DataType="String">
    <DisplayName>User</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=WriteAuditEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=WriteAuditEventType.Role" BrowseName="1:Role" ParentNodeId="ns=1;s=WriteAuditEventType" DataType="String">
    <DisplayName>Role</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=WriteAuditEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=WriteAuditEventType.Origin" BrowseName="1:Origin" ParentNodeId="ns=1;s=WriteAuditEventType" DataType="String">
    <DisplayName>Origin</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=WriteAuditEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=WriteAuditEventType.Action" BrowseName="1:Action" ParentNodeId="ns=1;s=WriteAuditEventType" DataType="String">
    <DisplayName>Action</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=WriteAuditEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=WriteAuditEventType.Target" BrowseName="1:Target" ParentNodeId="ns=1;s=WriteAuditEventType" DataType="String">
    <DisplayName>Target</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=WriteAuditEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=WriteAuditEventType.Result" BrowseName="1:Result" ParentNodeId="ns=1;s=WriteAuditEventType" DataType="String">
    <DisplayName>Result</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=WriteAuditEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>

  <UAObjectType NodeId="ns=1;s=CallAuditEventType" BrowseName="1:CallAuditEventType">
    <DisplayName>CallAuditEventType</DisplayName>
    <Description>A call, or its refusal. NewValue holds the inputs as text.</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=2127</Reference>
    </References>
  </UAObjectType>
  <UAVariable NodeId="ns=1;s=CallAuditEventType.User" BrowseName="1:User" ParentNodeId="ns=1;s=CallAuditEventType" DataType="String">
    <DisplayName>User</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=CallAuditEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=CallAuditEventType.Role" BrowseName="1:Role" ParentNodeId="ns=1;s=CallAuditEventType" DataType="String">
    <DisplayName>Role</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=CallAuditEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=CallAuditEventType.Origin" BrowseName="1:Origin" ParentNodeId="ns=1;s=CallAuditEventType" DataType="String">
    <DisplayName>Origin</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=CallAuditEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=CallAuditEventType.Action" BrowseName="1:Action" ParentNodeId="ns=1;s=CallAuditEventType" DataType="String">
    <DisplayName>Action</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=CallAuditEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=CallAuditEventType.Target" BrowseName="1:Target" ParentNodeId="ns=1;s=CallAuditEventType" DataType="String">
    <DisplayName>Target</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=CallAuditEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=CallAuditEventType.OldValue" BrowseName="1:OldValue" ParentNodeId="ns=1;s=CallAuditEventType" DataType="String">
    <DisplayName>OldValue</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=CallAuditEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=CallAuditEventType.NewValue" BrowseName="1:NewValue" ParentNodeId="ns=1;s=CallAuditEventType" DataType="String">
    <DisplayName>NewValue</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=CallAuditEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=CallAuditEventType.Result" BrowseName="1:Result" ParentNodeId="ns=1;s=CallAuditEventType" DataType="String">
    <DisplayName>Result</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=CallAuditEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>

  <UAObjectType NodeId="ns=1;s=SecurityAuditEventType" BrowseName="1:SecurityAuditEventType">
    <DisplayName>SecurityAuditEventType</DisplayName>
    <Description>A login, or a change of users or certificates.</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=2058</Reference>
    </References>
  </UAObjectType>
  <UAVariable NodeId="ns=1;s=SecurityAuditEventType.User" BrowseName="1:User" ParentNodeId="ns=1;s=SecurityAuditEventType" DataType="String">
    <DisplayName>User</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=SecurityAuditEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=SecurityAuditEventType.Role" BrowseName="1:Role" ParentNodeId="ns=1;s=SecurityAuditEventType" DataType="String">
    <DisplayName>Role</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=SecurityAuditEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=SecurityAuditEventType.Origin" BrowseName="1:Origin" ParentNodeId="ns=1;s=SecurityAuditEventType" DataType="String">
    <DisplayName>Origin</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=SecurityAuditEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=SecurityAuditEventType.Action" BrowseName="1:Action" ParentNodeId="ns=1;s=SecurityAuditEventType" DataType="String">
    <DisplayName>Action</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=SecurityAuditEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=SecurityAuditEventType.Target" BrowseName="1:Target" ParentNodeId="ns=1;s=SecurityAuditEventType" DataType="String">
    <DisplayName>Target</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=SecurityAuditEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=SecurityAuditEventType.OldValue" BrowseName="1:OldValue" ParentNodeId="ns=1;s=SecurityAuditEventType" DataType="String">
    <DisplayName>OldValue</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=SecurityAuditEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=SecurityAuditEventType.NewValue" BrowseName="1:NewValue" ParentNodeId="ns=1;s=SecurityAuditEventType" DataType="String">
    <DisplayName>NewValue</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=SecurityAuditEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;s=SecurityAuditEventType.Result" BrowseName="1:Result" ParentNodeId="ns=1;s=SecurityAuditEventType" DataType="String">
    <DisplayName>Result</DisplayName>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;s=SecurityAuditEventType</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
</UANodeSet>
