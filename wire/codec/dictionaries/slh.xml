<?xml version="1.0" encoding="UTF-8"?>
<!-- SLh (3GPP TS 29.173 release 11), with the AVPs that later releases add. -->
<diameter>
  <application id="16777291" type="auth" name="SLh">
    <vendor id="10415" name="3GPP"/>
    <command code="8388622" short="RI" name="LCS-Routing-Info">
      <request>
        <rule avp="Session-Id" required="true" max="1"/>
        <rule avp="Vendor-Specific-Application-Id" required="false" max="1"/>
        <rule avp="Auth-Session-State" required="true" max="1"/>
        <rule avp="Origin-Host" required="true" max="1"/>
        <rule avp="Origin-Realm" required="true" max="1"/>
        <rule avp="Destination-Host" required="false" max="1"/>
        <rule avp="Destination-Realm" required="true" max="1"/>
        <rule avp="User-Name" required="false" max="1"/>
        <rule avp="MSISDN" required="false" max="1"/>
        <rule avp="GMLC-Number" required="false" max="1"/>
        <rule avp="Supported-Features" required="false"/>
        <rule avp="Proxy-Info" required="false"/>
        <rule avp="Route-Record" required="false"/>
      </request>
      <answer>
        <rule avp="Session-Id" required="true" max="1"/>
        <rule avp="Vendor-Specific-Application-Id" required="false" max="1"/>
        <rule avp="Result-Code" required="false" max="1"/>
        <rule avp="Experimental-Result" required="false" max="1"/>
        <rule avp="Auth-Session-State" required="true" max="1"/>
        <rule avp="Origin-Host" required="true" max="1"/>
        <rule avp="Origin-Realm" required="true" max="1"/>
        <rule avp="Supported-Features" required="false"/>
        <rule avp="User-Name" required="false" max="1"/>
        <rule avp="MSISDN" required="false" max="1"/>
        <rule avp="LMSI" required="false" max="1"/>
        <rule avp="Serving-Node" required="false" max="1"/>
        <rule avp="Additional-Serving-Node" required="false"/>
        <rule avp="GMLC-Address" required="false" max="1"/>
        <rule avp="PPR-Address" required="false" max="1"/>
        <rule avp="RIA-Flags" required="false" max="1"/>
        <rule avp="Failed-AVP" required="false"/>
        <rule avp="Proxy-Info" required="false"/>
        <rule avp="Route-Record" required="false"/>
      </answer>
    </command>
  </application>
  <application id="0" name="Base">
    <avp name="3GPP-AAA-Server-Name" code="318" vendor-id="10415" must="M,V"><data type="DiameterIdentity"/></avp>
    <avp name="Supported-Features" code="628" vendor-id="10415" must="V" may="M">
      <data type="Grouped">
        <rule avp="Vendor-Id" required="true" max="1"/>
        <rule avp="Feature-List-ID" required="true" max="1"/>
        <rule avp="Feature-List" required="true" max="1"/>
      </data>
    </avp>
    <avp name="Feature-List-ID" code="629" vendor-id="10415" must="V" must-not="M"><data type="Unsigned32"/></avp>
    <avp name="Feature-List" code="630" vendor-id="10415" must="V" must-not="M"><data type="Unsigned32"/></avp>
    <avp name="GMLC-Number" code="1474" vendor-id="10415" must="M,V"><data type="OctetString"/></avp>
    <avp name="SGSN-Number" code="1489" vendor-id="10415" must="M,V"><data type="OctetString"/></avp>
    <avp name="LMSI" code="2400" vendor-id="10415" must="M,V"><data type="OctetString"/></avp>
    <avp name="Serving-Node" code="2401" vendor-id="10415" must="M,V">
      <data type="Grouped">
        <rule avp="SGSN-Number" required="false" max="1"/>
        <rule avp="SGSN-Name" required="false" max="1"/>
        <rule avp="SGSN-Realm" required="false" max="1"/>
        <rule avp="MME-Name" required="false" max="1"/>
        <rule avp="MME-Realm" required="false" max="1"/>
        <rule avp="MSC-Number" required="false" max="1"/>
        <rule avp="3GPP-AAA-Server-Name" required="false" max="1"/>
        <rule avp="LCS-Capabilities-Sets" required="false" max="1"/>
        <rule avp="GMLC-Address" required="false" max="1"/>
      </data>
    </avp>
    <avp name="MME-Name" code="2402" vendor-id="10415" must="M,V"><data type="DiameterIdentity"/></avp>
    <avp name="MSC-Number" code="2403" vendor-id="10415" must="M,V"><data type="OctetString"/></avp>
    <avp name="LCS-Capabilities-Sets" code="2404" vendor-id="10415" must="M,V"><data type="Unsigned32"/></avp>
    <avp name="GMLC-Address" code="2405" vendor-id="10415" must="M,V"><data type="Address"/></avp>
    <avp name="Additional-Serving-Node" code="2406" vendor-id="10415" must="M,V">
      <data type="Grouped">
        <rule avp="SGSN-Number" required="false" max="1"/>
        <rule avp="SGSN-Name" required="false" max="1"/>
        <rule avp="SGSN-Realm" required="false" max="1"/>
        <rule avp="MME-Name" required="false" max="1"/>
        <rule avp="MME-Realm" required="false" max="1"/>
        <rule avp="MSC-Number" required="false" max="1"/>
        <rule avp="3GPP-AAA-Server-Name" required="false" max="1"/>
        <rule avp="LCS-Capabilities-Sets" required="false" max="1"/>
        <rule avp="GMLC-Address" required="false" max="1"/>
      </data>
    </avp>
    <avp name="PPR-Address" code="2407" vendor-id="10415" must="M,V"><data type="Address"/></avp>
    <avp name="MME-Realm" code="2408" vendor-id="10415" must="V" must-not="M"><data type="DiameterIdentity"/></avp>
    <avp name="SGSN-Name" code="2409" vendor-id="10415" must="V" must-not="M"><data type="DiameterIdentity"/></avp>
    <avp name="SGSN-Realm" code="2410" vendor-id="10415" must="V" must-not="M"><data type="DiameterIdentity"/></avp>
    <avp name="RIA-Flags" code="2411" vendor-id="10415" must="V" must-not="M"><data type="Unsigned32"/></avp>
  </application>
</diameter>
