<?xml version="1.0" encoding="UTF-8"?>
<profiles xmlns="http://www.eprosima.com">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>roomy_udp</transport_id>
      <type>UDPv4</type>
      <!-- Room for a whole point cloud. Linux grants at most net.core.rmem_max. -->
      <receiveBufferSize>4194304</receiveBufferSize>
    </transport_descriptor>
  </transport_descriptors>

  <!-- Shared memory has locks between processes, so one that dies or freezes can hold up all the others. -->
  <participant profile_name="no_shared_memory" is_default_profile="true">
    <rtps>
      <useBuiltinTransports>false</useBuiltinTransports>
      <userTransports>
        <transport_id>roomy_udp</transport_id>
      </userTransports>
      <!-- ROS adds shared memory again for the discovery range LOCALHOST. This keeps others from using it. -->
      <defaultUnicastLocatorList>
        <locator>
          <udpv4/>
        </locator>
      </defaultUnicastLocatorList>
    </rtps>
  </participant>

  <!-- A lost reliable message is sent again only after the next heartbeat, by default 3 s later.
       Small messages do get lost beside large maps, and a request to brake cannot wait that long. -->
  <data_writer profile_name="quick_repair" is_default_profile="true">
    <times>
      <heartbeatPeriod>
        <sec>0</sec>
        <nanosec>100000000</nanosec>
      </heartbeatPeriod>
    </times>
  </data_writer>
</profiles>
