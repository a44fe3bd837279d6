<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS sends a lost reliable message again only after its next heartbeat, by default 3 s later.
     Small messages do get lost beside large maps, and a request to brake cannot wait that long. -->
<profiles xmlns="http://www.eprosima.com">
  <data_writer profile_name="quick_repair" is_default_profile="true">
    <times>
      <heartbeatPeriod>
        <sec>0</sec>
        <nanosec>100000000</nanosec>
      </heartbeatPeriod>
    </times>
  </data_writer>
</profiles>
