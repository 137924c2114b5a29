<?xml version="1.0" encoding="utf-8"?>
<!-- The concrete subtypes that opcua-bridge needs of abstract types in DI, EUROMAP 83 and 77. -->
<UANodeSet xmlns="http://opcfoundation.org/UA/2011/03/UANodeSet.xsd">
  <NamespaceUris>
    <Uri>urn:opcua-bridge:companions</Uri>
    <Uri>http://opcfoundation.org/UA/DI/</Uri>
    <Uri>http://opcfoundation.org/UA/PlasticsRubber/GeneralTypes/</Uri>
    <Uri>http://opcfoundation.org/UA/PlasticsRubber/IMM2MES/</Uri>
    <Uri>http://opcfoundation.org/UA/Machinery/</Uri>
  </NamespaceUris>
  <Models>
    <Model ModelUri="urn:opcua-bridge:companions" Version="1.1.0" PublicationDate="2026-12-24T00:00:00Z">
      <RequiredModel ModelUri="http://opcfoundation.org/UA/" Version="1.04.7" PublicationDate="2020-07-15T00:00:00Z"/>
      <RequiredModel ModelUri="http://opcfoundation.org/UA/DI/" Version="1.05.0" PublicationDate="2025-11-15T00:00:00Z"/>
      <RequiredModel ModelUri="http://opcfoundation.org/UA/PlasticsRubber/GeneralTypes/" Version="1.03" PublicationDate="2021-05-10T12:00:00Z"/>
      <RequiredModel ModelUri="http://opcfoundation.org/UA/PlasticsRubber/IMM2MES/" Version="1.01" PublicationDate="2020-06-01T00:00:00Z"/>
      <RequiredModel ModelUri="http://opcfoundation.org/UA/Machinery/" Version="1.04.1" PublicationDate="2026-01-01T00:00:00Z"/>
    </Model>
  </Models>
  <Aliases>
    <Alias Alias="HasModellingRule">i=37</Alias>
    <Alias Alias="HasTypeDefinition">i=40</Alias>
    <Alias Alias="HasSubtype">i=45</Alias>
    <Alias Alias="HasProperty">i=46</Alias>
    <Alias Alias="HasComponent">i=47</Alias>
    <Alias Alias="HasAddIn">i=17604</Alias>
  </Aliases>
  <UAObjectType NodeId="ns=1;i=1001" BrowseName="1:BridgedDeviceType">
    <DisplayName>BridgedDeviceType</DisplayName>
    <Description>A device that no plastics model fits: its nameplate and its health</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">ns=2;i=1002</Reference>
    </References>
  </UAObjectType>
  <UAVariable NodeId="ns=1;i=6001" BrowseName="2:DeviceHealth" ParentNodeId="ns=1;i=1001" DataType="ns=2;i=6244">
    <DisplayName>DeviceHealth</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1001</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=63</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAObjectType NodeId="ns=1;i=1002" BrowseName="1:InjectionUnitCycleType">
    <DisplayName>InjectionUnitCycleType</DisplayName>
    <Description>The injection unit's values of one cycle</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">ns=4;i=1039</Reference>
    </References>
  </UAObjectType>
  <UAObjectType NodeId="ns=1;i=1003" BrowseName="1:CycleEventType">
    <DisplayName>CycleEventType</DisplayName>
    <Description>One cycle of a machine, as the machine reported it, or from an SPC sample or polled counters</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">ns=3;i=1038</Reference>
    </References>
  </UAObjectType>
  <UAVariable NodeId="ns=1;i=6002" BrowseName="1:Names" ParentNodeId="ns=1;i=1003" DataType="i=12" ValueRank="1" ArrayDimensions="0">
    <DisplayName>Names</DisplayName>
    <Description>All sampled parameters, or all polled numeric variables</Description>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;i=1003</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6003" BrowseName="1:Values" ParentNodeId="ns=1;i=1003" DataType="i=11" ValueRank="1" ArrayDimensions="0">
    <DisplayName>Values</DisplayName>
    <Description>In the order of Names; NaN where one is missing</Description>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;i=1003</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6005" BrowseName="1:CycleCount" ParentNodeId="ns=1;i=1003" DataType="i=9">
    <DisplayName>CycleCount</DisplayName>
    <Description>How many cycles this event stands for. The other fields are of the last of them</Description>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;i=1003</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=6006" BrowseName="1:EarliestTime" ParentNodeId="ns=1;i=1003" DataType="i=13">
    <DisplayName>EarliestTime</DisplayName>
    <Description>The cycle ended between this time and Time</Description>
    <References>
      <Reference ReferenceType="HasProperty" IsForward="false">ns=1;i=1003</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=68</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAVariable>
  <UAObject NodeId="ns=1;i=6004" BrowseName="4:InjectionUnitCycleParameters_1" ParentNodeId="ns=1;i=1003">
    <DisplayName>InjectionUnitCycleParameters_1</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1003</Reference>
      <Reference ReferenceType="HasTypeDefinition">ns=1;i=1002</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAObject>
  <UAObjectType NodeId="ns=1;i=1010" BrowseName="1:ParameterChangeEventType">
    <DisplayName>ParameterChangeEventType</DisplayName>
    <Description>An entry of the machine's own change log</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">ns=3;i=1010</Reference>
    </References>
  </UAObjectType>
  <UAObjectType NodeId="ns=1;i=1011" BrowseName="1:UserEventType">
    <DisplayName>UserEventType</DisplayName>
    <Description>The operator's identification changed</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">ns=3;i=1015</Reference>
    </References>
  </UAObjectType>
  <UAObjectType NodeId="ns=1;i=1012" BrowseName="1:MachineModeChangeEventType">
    <DisplayName>MachineModeChangeEventType</DisplayName>
    <Description>The operating mode changed</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">ns=3;i=1014</Reference>
    </References>
  </UAObjectType>
  <UAObjectType NodeId="ns=1;i=1013" BrowseName="1:ProductionStatusChangeEventType">
    <DisplayName>ProductionStatusChangeEventType</DisplayName>
    <Description>The production status changed</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">ns=3;i=1044</Reference>
    </References>
  </UAObjectType>
  <UAObjectType NodeId="ns=1;i=1014" BrowseName="1:ProductionDatasetChangeEventType">
    <DisplayName>ProductionDatasetChangeEventType</DisplayName>
    <Description>The active job's data set number changed</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">ns=3;i=1012</Reference>
    </References>
  </UAObjectType>
  <UAObjectType NodeId="ns=1;i=1015" BrowseName="1:StandstillReasonEventType">
    <DisplayName>StandstillReasonEventType</DisplayName>
    <Description>The machine gave a reason for standing still</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">ns=3;i=1013</Reference>
    </References>
  </UAObjectType>
  <UAObjectType NodeId="ns=1;i=1016" BrowseName="1:MessageEventType">
    <DisplayName>MessageEventType</DisplayName>
    <Description>An alarm was raised</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">ns=3;i=1042</Reference>
    </References>
  </UAObjectType>
  <UAObjectType NodeId="ns=1;i=1020" BrowseName="1:MachineryAddInsType" IsAbstract="true">
    <DisplayName>MachineryAddInsType</DisplayName>
    <Description>The add-ins of OPC 40001-1 that a machine's view has beside the members of its own type</Description>
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">i=58</Reference>
    </References>
  </UAObjectType>
  <UAObject NodeId="ns=1;i=5001" BrowseName="2:Identification" ParentNodeId="ns=1;i=1020">
    <DisplayName>Identification</DisplayName>
    <References>
      <Reference ReferenceType="HasAddIn" IsForward="false">ns=1;i=1020</Reference>
      <Reference ReferenceType="HasTypeDefinition">ns=5;i=1012</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAObject>
  <UAObject NodeId="ns=1;i=5002" BrowseName="5:MachineryBuildingBlocks" ParentNodeId="ns=1;i=1020">
    <DisplayName>MachineryBuildingBlocks</DisplayName>
    <References>
      <Reference ReferenceType="HasComponent" IsForward="false">ns=1;i=1020</Reference>
      <Reference ReferenceType="HasTypeDefinition">i=61</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAObject>
  <UAObject NodeId="ns=1;i=5003" BrowseName="5:MachineryItemState" ParentNodeId="ns=1;i=5002">
    <DisplayName>MachineryItemState</DisplayName>
    <References>
      <Reference ReferenceType="HasAddIn" IsForward="false">ns=1;i=5002</Reference>
      <Reference ReferenceType="HasTypeDefinition">ns=5;i=1002</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAObject>
  <UAObject NodeId="ns=1;i=5004" BrowseName="5:MachineryOperationMode" ParentNodeId="ns=1;i=5002">
    <DisplayName>MachineryOperationMode</DisplayName>
    <References>
      <Reference ReferenceType="HasAddIn" IsForward="false">ns=1;i=5002</Reference>
      <Reference ReferenceType="HasTypeDefinition">ns=5;i=1008</Reference>
      <Reference ReferenceType="HasModellingRule">i=78</Reference>
    </References>
  </UAObject>
</UANodeSet>
