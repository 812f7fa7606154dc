<?xml version="1.0" encoding="UTF-8"?>
<!-- Ne (ITU-T Q.3231), and the AVPs that it shares with a2. Its two uses of command 309 have one grammar here. -->
<diameter>
  <application id="16777326" type="auth" name="Ne">
    <vendor id="11502" name="ITU-T"/>
    <command code="306" short="UD" name="User-Data">
      <request>
        <rule avp="Session-Id" required="true" max="1"/>
        <rule avp="Vendor-Specific-Application-Id" required="true" max="1"/>
        <rule avp="Auth-Session-State" required="true" max="1"/>
        <rule avp="Origin-Host" required="true" max="1"/>
        <rule avp="Origin-Realm" required="true" max="1"/>
        <rule avp="Destination-Host" required="false" max="1"/>
        <rule avp="Destination-Realm" required="true" max="1"/>
        <rule avp="Globally-Unique-Address" required="true" max="1"/>
        <rule avp="Port-Number" required="false" max="1"/>
        <rule avp="Proxy-Info" required="false"/>
        <rule avp="Route-Record" required="false"/>
      </request>
      <answer>
        <rule avp="Session-Id" required="true" max="1"/>
        <rule avp="Vendor-Specific-Application-Id" required="true" max="1"/>
        <rule avp="Result-Code" required="false" max="1"/>
        <rule avp="Experimental-Result" required="false" max="1"/>
        <rule avp="Auth-Session-State" required="true" max="1"/>
        <rule avp="Origin-Host" required="true" max="1"/>
        <rule avp="Origin-Realm" required="true" max="1"/>
        <rule avp="Globally-Unique-Address" required="false" max="1"/>
        <rule avp="Physical-Access-Id" required="false" max="1"/>
        <rule avp="Logical-Access-Id" required="false" max="1"/>
        <rule avp="Terminal-Type" required="false" max="1"/>
        <rule avp="Access-Network-Type" required="false" max="1"/>
        <rule avp="Port-Number" required="false"/>
        <rule avp="Failed-AVP" required="false"/>
        <rule avp="Proxy-Info" required="false"/>
        <rule avp="Route-Record" required="false"/>
      </answer>
    </command>
    <command code="309" short="PN" name="Push-Notification">
      <request>
        <rule avp="Session-Id" required="true" max="1"/>
        <rule avp="Vendor-Specific-Application-Id" required="true" max="1"/>
        <rule avp="Auth-Session-State" required="true" max="1"/>
        <rule avp="Origin-Host" required="true" max="1"/>
        <rule avp="Origin-Realm" required="true" max="1"/>
        <rule avp="Destination-Host" required="false" max="1"/>
        <rule avp="Destination-Realm" required="true" max="1"/>
        <rule avp="Globally-Unique-Address" required="false" max="1"/>
        <rule avp="Physical-Access-Id" required="false" max="1"/>
        <rule avp="Logical-Access-Id" required="false" max="1"/>
        <rule avp="Terminal-Type" required="false" max="1"/>
        <rule avp="Access-Network-Type" required="false" max="1"/>
        <rule avp="Port-Number" required="false"/>
        <rule avp="IP-Connectivity-Status" required="false" max="1"/>
        <rule avp="User-Name" required="false" max="1"/>
        <rule avp="Mobility-Service-Parameters" required="false" max="1"/>
        <rule avp="Proxy-Info" required="false"/>
        <rule avp="Route-Record" required="false"/>
      </request>
      <answer>
        <rule avp="Session-Id" required="true" max="1"/>
        <rule avp="Vendor-Specific-Application-Id" required="true" max="1"/>
        <rule avp="Result-Code" required="false" max="1"/>
        <rule avp="Experimental-Result" required="false" max="1"/>
        <rule avp="Auth-Session-State" required="true" max="1"/>
        <rule avp="Origin-Host" required="true" max="1"/>
        <rule avp="Origin-Realm" required="true" max="1"/>
        <rule avp="CNGCF-Address" required="false" max="1"/>
        <rule avp="Location-Data" required="false" max="1"/>
        <rule avp="SIP-Outbound-Proxy" required="false" max="1"/>
        <rule avp="SADS-Id" required="false" max="1"/>
        <rule avp="Failed-AVP" required="false"/>
        <rule avp="Proxy-Info" required="false"/>
        <rule avp="Route-Record" required="false"/>
      </answer>
    </command>
  </application>
  <application id="0" name="Base">
    <avp name="Location-Data" code="128" may="M" must-not="V"><data type="OctetString"/></avp>
    <avp name="CNGCF-Address" code="600" vendor-id="13019" must="V" may="M">
      <data type="Grouped">
        <rule avp="TFTP-Server" required="false" max="1"/>
        <rule avp="ACS-Server" required="false" max="1"/>
      </data>
    </avp>
    <avp name="SIP-Outbound-Proxy" code="601" vendor-id="13019" must="V" may="M"><data type="OctetString"/></avp>
    <avp name="TFTP-Server" code="602" vendor-id="13019" must="V" may="M"><data type="UTF8String"/></avp>
    <avp name="ACS-Server" code="603" vendor-id="13019" must="V" may="M"><data type="UTF8String"/></avp>
    <avp name="Mobility-Service-Parameters" code="1050" vendor-id="11502" must="V" may="M"><data type="Grouped"/></avp>
    <avp name="SADS-Id" code="1059" vendor-id="11502" must="V" may="M"><data type="OctetString"/></avp>
  </application>
</diameter>
