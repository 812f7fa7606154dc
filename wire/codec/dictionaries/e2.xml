<?xml version="1.0" encoding="UTF-8"?>
<!-- e2 (ETSI ES 283 035 v2.5.0 and v3.1.1). a2 (TS 183 059-1) and e4 (ES 283 034) share its id, so each grammar is the union of the three. PNR is accepted without Destination-Host, which an agent removes when it names that agent. Of two items with one code, the first is printed. -->
<diameter>
  <application id="16777231" type="auth" name="e2">
    <vendor id="13019" name="ETSI"/>
    <command code="306" short="UD" name="User-Data">
      <request>
        <rule avp="Session-Id" required="true" max="1"/>
        <rule avp="Vendor-Specific-Application-Id" required="true" max="1"/>
        <rule avp="Auth-Session-State" required="true" max="1"/>
        <rule avp="Origin-Host" required="true" max="1"/>
        <rule avp="Origin-Realm" required="true" max="1"/>
        <rule avp="Destination-Host" required="false" max="1"/>
        <rule avp="Destination-Realm" required="true" max="1"/>
        <rule avp="Globally-Unique-Address" required="false" max="1"/>
        <rule avp="User-Name" required="false" max="1"/>
        <rule avp="Global-Access-Id" required="false" max="1"/>
        <rule avp="AF-Application-Identifier" required="false" max="1"/>
        <rule avp="Requested-Information" required="false"/>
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
        <rule avp="User-Name" required="false" max="1"/>
        <rule avp="Logical-Access-Id" required="false" max="1"/>
        <rule avp="Physical-Access-Id" required="false" max="1"/>
        <rule avp="Access-Network-Type" required="false" max="1"/>
        <rule avp="Location-Information" required="false" max="1"/>
        <rule avp="Policy-Control-Contact-Point" required="false" max="1"/>
        <rule avp="Terminal-Type" required="false" max="1"/>
        <rule avp="Emergency-Call-Routing-Info" required="false" max="1"/>
        <rule avp="Port-Number" required="false"/>
        <rule avp="Failed-AVP" required="false"/>
        <rule avp="Proxy-Info" required="false"/>
        <rule avp="Route-Record" required="false"/>
      </answer>
    </command>
    <command code="308" short="SN" name="Subscribe-Notifications">
      <request>
        <rule avp="Session-Id" required="true" max="1"/>
        <rule avp="Vendor-Specific-Application-Id" required="true" max="1"/>
        <rule avp="Auth-Session-State" required="true" max="1"/>
        <rule avp="Origin-Host" required="true" max="1"/>
        <rule avp="Origin-Realm" required="true" max="1"/>
        <rule avp="Destination-Host" required="false" max="1"/>
        <rule avp="Destination-Realm" required="true" max="1"/>
        <rule avp="Subs-Req-Type" required="true" max="1"/>
        <rule avp="Expiry-Time" required="false" max="1"/>
        <rule avp="Globally-Unique-Address" required="false" max="1"/>
        <rule avp="User-Name" required="false" max="1"/>
        <rule avp="AF-Application-Identifier" required="false" max="1"/>
        <rule avp="Event-Type" required="false"/>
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
        <rule avp="Expiry-Time" required="false" max="1"/>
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
        <rule avp="AF-Application-Identifier" required="false" max="1"/>
        <rule avp="Event-Type" required="false"/>
        <rule avp="Globally-Unique-Address" required="false" max="1"/>
        <rule avp="User-Name" required="false" max="1"/>
        <rule avp="Logical-Access-Id" required="false" max="1"/>
        <rule avp="Physical-Access-Id" required="false" max="1"/>
        <rule avp="Access-Network-Type" required="false" max="1"/>
        <rule avp="Location-Information" required="false" max="1"/>
        <rule avp="Policy-Control-Contact-Point" required="false" max="1"/>
        <rule avp="Terminal-Type" required="false" max="1"/>
        <rule avp="Emergency-Call-Routing-Info" required="false" max="1"/>
        <rule avp="Initial-Gate-Setting" required="false" max="1"/>
        <rule avp="QoS-Profile" required="false"/>
        <rule avp="IP-Connectivity-Status" required="false" max="1"/>
        <rule avp="Port-Number" required="false"/>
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
        <rule avp="Failed-AVP" required="false"/>
        <rule avp="Proxy-Info" required="false"/>
        <rule avp="Route-Record" required="false"/>
      </answer>
    </command>
  </application>
  <application id="0" name="Base">
    <avp name="NAS-Port-Type" code="61" must="M" must-not="V">
      <data type="Enumerated">
        <item code="0" name="ASYNC"/>
        <item code="1" name="SYNC"/>
        <item code="2" name="ISDN-SYNC"/>
        <item code="3" name="ISDN-ASYNC-V120"/>
        <item code="4" name="ISDN-ASYNC-V110"/>
        <item code="5" name="VIRTUAL"/>
        <item code="6" name="PIAFS"/>
        <item code="7" name="HDLC-CLEAR-CHANNEL"/>
        <item code="8" name="X25"/>
        <item code="9" name="X75"/>
        <item code="10" name="G3-FAX"/>
        <item code="11" name="SDSL"/>
        <item code="12" name="ADSL-CAP"/>
        <item code="13" name="ADSL-DMT"/>
        <item code="14" name="IDSL"/>
        <item code="15" name="ETHERNET"/>
        <item code="16" name="XDSL"/>
        <item code="17" name="CABLE"/>
        <item code="18" name="WIRELESS-OTHER"/>
        <item code="19" name="WIRELESS-802.11"/>
        <item code="20" name="TOKEN-RING"/>
        <item code="21" name="FDDI"/>
        <item code="22" name="WIRELESS-CDMA2000"/>
        <item code="23" name="WIRELESS-UMTS"/>
        <item code="24" name="WIRELESS-1X-EV"/>
        <item code="25" name="IAPP"/>
        <item code="26" name="FTTP"/>
        <item code="27" name="WIRELESS-802.16"/>
        <item code="28" name="WIRELESS-802.20"/>
        <item code="29" name="WIRELESS-802.22"/>
        <item code="30" name="PPPOA"/>
        <item code="31" name="PPPOEOA"/>
        <item code="32" name="PPPOEOE"/>
        <item code="33" name="PPPOEOVLAN"/>
        <item code="34" name="PPPOEOQINQ"/>
        <item code="35" name="XPON"/>
        <item code="36" name="WIRELESS-XGP"/>
      </data>
    </avp>
    <avp name="NAS-Filter-Rule" code="400" must="M" must-not="V"><data type="IPFilterRule"/></avp>
    <avp name="3GPP-User-Location-Info" code="22" vendor-id="10415" must="V" must-not="M"><data type="OctetString"/></avp>
    <avp name="AF-Application-Identifier" code="504" vendor-id="10415" must="M,V"><data type="OctetString"/></avp>
    <avp name="Media-Type" code="520" vendor-id="10415" must="M,V">
      <data type="Enumerated">
        <item code="0" name="AUDIO"/>
        <item code="1" name="VIDEO"/>
        <item code="2" name="DATA"/>
        <item code="3" name="APPLICATION"/>
        <item code="4" name="CONTROL"/>
        <item code="5" name="TEXT"/>
        <item code="6" name="MESSAGE"/>
        <item code="-1" name="OTHER"/>
      </data>
    </avp>
    <avp name="Subs-Req-Type" code="705" vendor-id="10415" must="M,V">
      <data type="Enumerated">
        <item code="0" name="SUBSCRIBE"/>
        <item code="1" name="UNSUBSCRIBE"/>
      </data>
    </avp>
    <avp name="Expiry-Time" code="709" vendor-id="10415" must="V" must-not="M"><data type="Time"/></avp>
    <avp name="Globally-Unique-Address" code="300" vendor-id="13019" must="M,V">
      <data type="Grouped">
        <rule avp="Framed-IP-Address" required="false" max="1"/>
        <rule avp="Framed-IPv6-Prefix" required="false" max="1"/>
        <rule avp="Address-Realm" required="false" max="1"/>
      </data>
    </avp>
    <avp name="Address-Realm" code="301" vendor-id="13019" must="M,V"><data type="OctetString"/></avp>
    <avp name="Logical-Access-Id" code="302" vendor-id="13019" must="V" may="M"><data type="OctetString"/></avp>
    <avp name="Initial-Gate-Setting" code="303" vendor-id="13019" must="V" may="M">
      <data type="Grouped">
        <rule avp="NAS-Filter-Rule" required="false"/>
        <rule avp="Maximum-Allowed-Bandwidth-UL" required="false" max="1"/>
        <rule avp="Maximum-Allowed-Bandwidth-DL" required="false" max="1"/>
      </data>
    </avp>
    <avp name="QoS-Profile" code="304" vendor-id="13019" must="V" may="M">
      <data type="Grouped">
        <rule avp="Application-Class-ID" required="false"/>
        <rule avp="Media-Type" required="false"/>
        <rule avp="Reservation-Priority" required="false" max="1"/>
        <rule avp="Maximum-Allowed-Bandwidth-UL" required="false" max="1"/>
        <rule avp="Maximum-Allowed-Bandwidth-DL" required="false" max="1"/>
        <rule avp="Transport-Class" required="false" max="1"/>
      </data>
    </avp>
    <avp name="IP-Connectivity-Status" code="305" vendor-id="13019" must="V" may="M">
      <data type="Enumerated">
        <item code="0" name="IP-CONNECTIVITY-ON"/>
        <item code="1" name="IP-CONNECTIVITY-LOST"/>
      </data>
    </avp>
    <avp name="Access-Network-Type" code="306" vendor-id="13019" must="V" may="M">
      <data type="Grouped">
        <rule avp="NAS-Port-Type" required="true" max="1"/>
        <rule avp="Aggregation-Network-Type" required="false" max="1"/>
      </data>
    </avp>
    <avp name="Aggregation-Network-Type" code="307" vendor-id="13019" must="V" may="M">
      <data type="Enumerated">
        <item code="0" name="UNKNOWN"/>
        <item code="1" name="ATM"/>
        <item code="2" name="ETHERNET"/>
      </data>
    </avp>
    <avp name="Maximum-Allowed-Bandwidth-UL" code="308" vendor-id="13019" must="V" may="M"><data type="Unsigned32"/></avp>
    <avp name="Maximum-Allowed-Bandwidth-DL" code="309" vendor-id="13019" must="V" may="M"><data type="Unsigned32"/></avp>
    <avp name="Transport-Class" code="311" vendor-id="13019" must="V" may="M"><data type="Unsigned32"/></avp>
    <avp name="Application-Class-ID" code="312" vendor-id="13019" must="V" may="M"><data type="UTF8String"/></avp>
    <avp name="Physical-Access-Id" code="313" vendor-id="13019" must="V" may="M"><data type="UTF8String"/></avp>
    <avp name="Location-Information" code="350" vendor-id="13019" must="V" may="M">
      <data type="Grouped">
        <rule avp="Line-Identifier" required="false" max="1"/>
        <rule avp="Civic-Location" required="false" max="1"/>
        <rule avp="Geospatial-Location" required="false" max="1"/>
        <rule avp="Operator-Specific-GI" required="false" max="1"/>
        <rule avp="PIDF-Location-Object" required="false" max="1"/>
      </data>
    </avp>
    <avp name="Policy-Control-Contact-Point" code="351" vendor-id="13019" must="V" may="M"><data type="DiameterIdentity"/></avp>
    <avp name="RACS-Contact-Point" code="351" vendor-id="13019" must="V" may="M"><data type="DiameterIdentity"/></avp>
    <avp name="Terminal-Type" code="352" vendor-id="13019" must="V" may="M"><data type="OctetString"/></avp>
    <avp name="Requested-Information" code="353" vendor-id="13019" must="V" must-not="M">
      <data type="Enumerated">
        <item code="0" name="NASS-USER-ID"/>
        <item code="1" name="LOCATION-INFORMATION"/>
        <item code="2" name="POLICY-CONTROL-CONTACT-POINT"/>
        <item code="2" name="RACS-CONTACT-POINT"/>
        <item code="3" name="ACCESS-NETWORK-TYPE"/>
        <item code="4" name="TERMINAL-TYPE"/>
        <item code="5" name="LOGICAL-ACCESS-ID"/>
        <item code="6" name="PHYSICAL-ACCESS-ID"/>
        <item code="11" name="EMERGENCY-CALL-ROUTING-INFO"/>
      </data>
    </avp>
    <avp name="Event-Type" code="354" vendor-id="13019" must="V" may="M">
      <data type="Enumerated">
        <item code="0" name="USER-LOGON"/>
        <item code="1" name="LOCATION-INFORMATION-CHANGED"/>
        <item code="2" name="POLICY-CONTROL-CONTACT-POINT-CHANGED"/>
        <item code="2" name="RACS-CONTACT-POINT-CHANGED"/>
        <item code="3" name="ACCESS-NETWORK-TYPE-CHANGED"/>
        <item code="4" name="TERMINAL-TYPE-CHANGED"/>
        <item code="5" name="LOGICAL-ACCESS-ID-CHANGED"/>
        <item code="6" name="PHYSICAL-ACCESS-ID-CHANGED"/>
        <item code="7" name="IP-ADDRESS-CHANGED"/>
        <item code="8" name="INITIAL-GATE-SETTING-CHANGED"/>
        <item code="9" name="QOS-PROFILE-CHANGED"/>
        <item code="10" name="USER-LOGOFF"/>
      </data>
    </avp>
    <avp name="Civic-Location" code="355" vendor-id="13019" must="V" must-not="M"><data type="OctetString"/></avp>
    <avp name="Geospatial-Location" code="356" vendor-id="13019" must="V" must-not="M"><data type="OctetString"/></avp>
    <avp name="Global-Access-Id" code="357" vendor-id="13019" must="V" must-not="M">
      <data type="Grouped">
        <rule avp="Fixed-Access-ID" required="false" max="1"/>
        <rule avp="3GPP-User-Location-Info" required="false" max="1"/>
      </data>
    </avp>
    <avp name="Fixed-Access-ID" code="358" vendor-id="13019" must="V" must-not="M">
      <data type="Grouped">
        <rule avp="Relay-Agent" required="true" max="1"/>
        <rule avp="Logical-Access-Id" required="false" max="1"/>
        <rule avp="Physical-Access-Id" required="false" max="1"/>
      </data>
    </avp>
    <avp name="Relay-Agent" code="359" vendor-id="13019" must="V" may="M"><data type="OctetString"/></avp>
    <avp name="Operator-Specific-GI" code="360" vendor-id="13019" must="V" must-not="M"><data type="OctetString"/></avp>
    <avp name="Emergency-Call-Routing-Info" code="361" vendor-id="13019" must="V" may="M"><data type="UTF8String"/></avp>
    <avp name="Port-Number" code="362" vendor-id="13019" must="V" may="M"><data type="Unsigned32"/></avp>
    <avp name="PIDF-Location-Object" code="363" vendor-id="13019" must="V" must-not="M"><data type="UTF8String"/></avp>
    <avp name="Reservation-Priority" code="458" vendor-id="13019" must="V" may="M">
      <data type="Enumerated">
        <item code="0" name="DEFAULT"/>
        <item code="1" name="PRIORITY-ONE"/>
        <item code="2" name="PRIORITY-TWO"/>
        <item code="3" name="PRIORITY-THREE"/>
        <item code="4" name="PRIORITY-FOUR"/>
        <item code="5" name="PRIORITY-FIVE"/>
        <item code="6" name="PRIORITY-SIX"/>
        <item code="7" name="PRIORITY-SEVEN"/>
        <item code="8" name="PRIORITY-EIGHT"/>
        <item code="9" name="PRIORITY-NINE"/>
        <item code="10" name="PRIORITY-TEN"/>
        <item code="11" name="PRIORITY-ELEVEN"/>
        <item code="12" name="PRIORITY-TWELVE"/>
        <item code="13" name="PRIORITY-THIRTEEN"/>
        <item code="14" name="PRIORITY-FOURTEEN"/>
        <item code="15" name="PRIORITY-FIFTEEN"/>
      </data>
    </avp>
    <avp name="Line-Identifier" code="500" vendor-id="13019" must="V" must-not="M"><data type="OctetString"/></avp>
    <avp name="Subs-Req-Type" code="705" vendor-id="13019" must="M,V">
      <data type="Enumerated">
        <item code="0" name="SUBSCRIBE"/>
        <item code="1" name="UNSUBSCRIBE"/>
      </data>
    </avp>
    <avp name="Expiry-Time" code="709" vendor-id="13019" must="V" must-not="M"><data type="Time"/></avp>
  </application>
</diameter>
