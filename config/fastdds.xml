<?xml version="1.0" encoding="UTF-8"?>
<!-- For networks that span several machines: see "Discovery" in docs/fleet.md. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="dkf_ros" is_default_profile="true">
    <rtps>
      <!-- Discovery comes in bursts, and what overflows the socket waits to be sent again. -->
      <listenSocketBufferSize>1048576</listenSocketBufferSize>
      <builtin>
        <discovery_config>
          <!-- A restarted process may stay unmatched until the next announcement: 3 s by default. -->
          <leaseAnnouncement>
            <sec>0</sec>
            <nanosec>500000000</nanosec>
          </leaseAnnouncement>
        </discovery_config>
      </builtin>
    </rtps>
  </participant>
</profiles>
