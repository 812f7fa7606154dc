<?xml version="1.0" encoding="UTF-8"?>
<!-- What an agent reads in any application: keys of lookup tables, priority (RFC 7944), overload (RFC 7683, 8581, 8582) and load (RFC 8583). -->
<diameter>
  <application id="0" name="Base">
    <avp name="Framed-IP-Address" code="8" must="M" must-not="V"><data type="OctetString"/></avp>
    <avp name="Framed-IPv6-Prefix" code="97" must="M" must-not="V"><data type="OctetString"/></avp>
    <avp name="CC-Request-Number" code="415" must="M" must-not="V"><data type="Unsigned32"/></avp>
    <avp name="CC-Request-Type" code="416" must="M" must-not="V">
      <data type="Enumerated">
        <item code="1" name="INITIAL_REQUEST"/>
        <item code="2" name="UPDATE_REQUEST"/>
        <item code="3" name="TERMINATION_REQUEST"/>
        <item code="4" name="EVENT_REQUEST"/>
      </data>
    </avp>
    <avp name="Subscription-Id" code="443" must="M" must-not="V">
      <data type="Grouped">
        <rule avp="Subscription-Id-Type" required="true" max="1"/>
        <rule avp="Subscription-Id-Data" required="true" max="1"/>
      </data>
    </avp>
    <avp name="Subscription-Id-Data" code="444" must="M" must-not="V"><data type="UTF8String"/></avp>
    <avp name="Subscription-Id-Type" code="450" must="M" must-not="V">
      <data type="Enumerated">
        <item code="0" name="END_USER_E164"/>
        <item code="1" name="END_USER_IMSI"/>
        <item code="2" name="END_USER_SIP_URI"/>
        <item code="3" name="END_USER_NAI"/>
        <item code="4" name="END_USER_PRIVATE"/>
      </data>
    </avp>
    <avp name="DRMP" code="301" may="M" must-not="V">
      <data type="Enumerated">
        <item code="0" name="PRIORITY_0"/>
        <item code="1" name="PRIORITY_1"/>
        <item code="2" name="PRIORITY_2"/>
        <item code="3" name="PRIORITY_3"/>
        <item code="4" name="PRIORITY_4"/>
        <item code="5" name="PRIORITY_5"/>
        <item code="6" name="PRIORITY_6"/>
        <item code="7" name="PRIORITY_7"/>
        <item code="8" name="PRIORITY_8"/>
        <item code="9" name="PRIORITY_9"/>
        <item code="10" name="PRIORITY_10"/>
        <item code="11" name="PRIORITY_11"/>
        <item code="12" name="PRIORITY_12"/>
        <item code="13" name="PRIORITY_13"/>
        <item code="14" name="PRIORITY_14"/>
        <item code="15" name="PRIORITY_15"/>
      </data>
    </avp>
    <avp name="OC-Supported-Features" code="621" may="M" must-not="V">
      <data type="Grouped">
        <rule avp="OC-Feature-Vector" required="false" max="1"/>
        <rule avp="SourceID" required="false" max="1"/>
        <rule avp="OC-Peer-Algo" required="false" max="1"/>
      </data>
    </avp>
    <avp name="OC-Feature-Vector" code="622" may="M" must-not="V"><data type="Unsigned64"/></avp>
    <avp name="OC-OLR" code="623" may="M" must-not="V">
      <data type="Grouped">
        <rule avp="OC-Sequence-Number" required="true" max="1"/>
        <rule avp="OC-Report-Type" required="true" max="1"/>
        <rule avp="OC-Reduction-Percentage" required="false" max="1"/>
        <rule avp="OC-Validity-Duration" required="false" max="1"/>
        <rule avp="SourceID" required="false" max="1"/>
        <rule avp="OC-Maximum-Rate" required="false" max="1"/>
      </data>
    </avp>
    <avp name="OC-Sequence-Number" code="624" may="M" must-not="V"><data type="Unsigned64"/></avp>
    <avp name="OC-Validity-Duration" code="625" may="M" must-not="V"><data type="Unsigned32"/></avp>
    <avp name="OC-Report-Type" code="626" may="M" must-not="V">
      <data type="Enumerated">
        <item code="0" name="HOST_REPORT"/>
        <item code="1" name="REALM_REPORT"/>
        <item code="2" name="PEER_REPORT"/>
      </data>
    </avp>
    <avp name="OC-Reduction-Percentage" code="627" may="M" must-not="V"><data type="Unsigned32"/></avp>
    <avp name="OC-Peer-Algo" code="648" may="M" must-not="V"><data type="Unsigned64"/></avp>
    <avp name="SourceID" code="649" may="M" must-not="V"><data type="DiameterIdentity"/></avp>
    <avp name="Load" code="650" may="M" must-not="V">
      <data type="Grouped">
        <rule avp="Load-Type" required="false" max="1"/>
        <rule avp="Load-Value" required="false" max="1"/>
        <rule avp="SourceID" required="false" max="1"/>
      </data>
    </avp>
    <avp name="Load-Type" code="651" may="M" must-not="V">
      <data type="Enumerated">
        <item code="0" name="HOST"/>
        <item code="1" name="PEER"/>
      </data>
    </avp>
    <avp name="Load-Value" code="652" may="M" must-not="V"><data type="Unsigned64"/></avp>
    <avp name="OC-Maximum-Rate" code="670" may="M" must-not="V"><data type="Unsigned32"/></avp>
    <avp name="Public-Identity" code="601" vendor-id="10415" must="M,V"><data type="UTF8String"/></avp>
    <avp name="User-Identity" code="700" vendor-id="10415" must="M,V">
      <data type="Grouped">
        <rule avp="Public-Identity" required="false" max="1"/>
        <rule avp="MSISDN" required="false" max="1"/>
      </data>
    </avp>
    <avp name="MSISDN" code="701" vendor-id="10415" must="M,V"><data type="OctetString"/></avp>
  </application>
</diameter>
