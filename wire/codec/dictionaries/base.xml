<?xml version="1.0" encoding="UTF-8"?>
<!-- RFC 6733, with the looser counts of RFC 3588. Every file puts its AVPs in application 0, from which all others inherit. -->
<diameter>
  <application id="0" name="Base">
    <command code="257" short="CE" name="Capabilities-Exchange">
      <request>
        <rule avp="Origin-Host" required="true" max="1"/>
        <rule avp="Origin-Realm" required="true" max="1"/>
        <rule avp="Host-IP-Address" required="true"/>
        <rule avp="Vendor-Id" required="true" max="1"/>
        <rule avp="Product-Name" required="true" max="1"/>
        <rule avp="Origin-State-Id" required="false" max="1"/>
        <rule avp="Supported-Vendor-Id" required="false"/>
        <rule avp="Auth-Application-Id" required="false"/>
        <rule avp="Inband-Security-Id" required="false"/>
        <rule avp="Acct-Application-Id" required="false"/>
        <rule avp="Vendor-Specific-Application-Id" required="false"/>
        <rule avp="Firmware-Revision" required="false" max="1"/>
      </request>
      <answer>
        <rule avp="Result-Code" required="true" max="1"/>
        <rule avp="Origin-Host" required="true" max="1"/>
        <rule avp="Origin-Realm" required="true" max="1"/>
        <rule avp="Host-IP-Address" required="true"/>
        <rule avp="Vendor-Id" required="true" max="1"/>
        <rule avp="Product-Name" required="true" max="1"/>
        <rule avp="Origin-State-Id" required="false" max="1"/>
        <rule avp="Supported-Vendor-Id" required="false"/>
        <rule avp="Auth-Application-Id" required="false"/>
        <rule avp="Inband-Security-Id" required="false"/>
        <rule avp="Acct-Application-Id" required="false"/>
        <rule avp="Vendor-Specific-Application-Id" required="false"/>
        <rule avp="Firmware-Revision" required="false" max="1"/>
        <rule avp="Error-Message" required="false" max="1"/>
        <rule avp="Failed-AVP" required="false"/>
      </answer>
    </command>
    <command code="280" short="DW" name="Device-Watchdog">
      <request>
        <rule avp="Origin-Host" required="true" max="1"/>
        <rule avp="Origin-Realm" required="true" max="1"/>
        <rule avp="Origin-State-Id" required="false" max="1"/>
      </request>
      <answer>
        <rule avp="Result-Code" required="true" max="1"/>
        <rule avp="Origin-Host" required="true" max="1"/>
        <rule avp="Origin-Realm" required="true" max="1"/>
        <rule avp="Error-Message" required="false" max="1"/>
        <rule avp="Failed-AVP" required="false"/>
        <rule avp="Origin-State-Id" required="false" max="1"/>
      </answer>
    </command>
    <command code="282" short="DP" name="Disconnect-Peer">
      <request>
        <rule avp="Origin-Host" required="true" max="1"/>
        <rule avp="Origin-Realm" required="true" max="1"/>
        <rule avp="Disconnect-Cause" required="true" max="1"/>
      </request>
      <answer>
        <rule avp="Result-Code" required="true" max="1"/>
        <rule avp="Origin-Host" required="true" max="1"/>
        <rule avp="Origin-Realm" required="true" max="1"/>
        <rule avp="Error-Message" required="false" max="1"/>
        <rule avp="Failed-AVP" required="false"/>
      </answer>
    </command>
    <avp name="User-Name" code="1" must="M" must-not="V"><data type="UTF8String"/></avp>
    <avp name="Class" code="25" must="M" must-not="V"><data type="OctetString"/></avp>
    <avp name="Session-Timeout" code="27" must="M" must-not="V"><data type="Unsigned32"/></avp>
    <avp name="Proxy-State" code="33" must="M" must-not="V"><data type="OctetString"/></avp>
    <avp name="Acct-Session-Id" code="44" must="M" must-not="V"><data type="OctetString"/></avp>
    <avp name="Acct-Multi-Session-Id" code="50" must="M" must-not="V"><data type="UTF8String"/></avp>
    <avp name="Event-Timestamp" code="55" must="M" must-not="V"><data type="Time"/></avp>
    <avp name="Acct-Interim-Interval" code="85" must="M" must-not="V"><data type="Unsigned32"/></avp>
    <avp name="Host-IP-Address" code="257" must="M" must-not="V"><data type="Address"/></avp>
    <avp name="Auth-Application-Id" code="258" must="M" must-not="V"><data type="Unsigned32"/></avp>
    <avp name="Acct-Application-Id" code="259" must="M" must-not="V"><data type="Unsigned32"/></avp>
    <avp name="Vendor-Specific-Application-Id" code="260" must="M" must-not="V">
      <data type="Grouped">
        <rule avp="Vendor-Id" required="true"/>
        <rule avp="Auth-Application-Id" required="false" max="1"/>
        <rule avp="Acct-Application-Id" required="false" max="1"/>
      </data>
    </avp>
    <avp name="Redirect-Host-Usage" code="261" must="M" must-not="V">
      <data type="Enumerated">
        <item code="0" name="DONT_CACHE"/>
        <item code="1" name="ALL_SESSION"/>
        <item code="2" name="ALL_REALM"/>
        <item code="3" name="REALM_AND_APPLICATION"/>
        <item code="4" name="ALL_APPLICATION"/>
        <item code="5" name="ALL_HOST"/>
        <item code="6" name="ALL_USER"/>
      </data>
    </avp>
    <avp name="Redirect-Max-Cache-Time" code="262" must="M" must-not="V"><data type="Unsigned32"/></avp>
    <avp name="Session-Id" code="263" must="M" must-not="V"><data type="UTF8String"/></avp>
    <avp name="Origin-Host" code="264" must="M" must-not="V"><data type="DiameterIdentity"/></avp>
    <avp name="Supported-Vendor-Id" code="265" must="M" must-not="V"><data type="Unsigned32"/></avp>
    <avp name="Vendor-Id" code="266" must="M" must-not="V"><data type="Unsigned32"/></avp>
    <avp name="Firmware-Revision" code="267" must-not="M,V"><data type="Unsigned32"/></avp>
    <avp name="Result-Code" code="268" must="M" must-not="V"><data type="Unsigned32"/></avp>
    <avp name="Product-Name" code="269" must-not="M,V"><data type="UTF8String"/></avp>
    <avp name="Session-Binding" code="270" must="M" must-not="V"><data type="Unsigned32"/></avp>
    <avp name="Session-Server-Failover" code="271" must="M" must-not="V">
      <data type="Enumerated">
        <item code="0" name="REFUSE_SERVICE"/>
        <item code="1" name="TRY_AGAIN"/>
        <item code="2" name="ALLOW_SERVICE"/>
        <item code="3" name="TRY_AGAIN_ALLOW_SERVICE"/>
      </data>
    </avp>
    <avp name="Multi-Round-Time-Out" code="272" must="M" must-not="V"><data type="Unsigned32"/></avp>
    <avp name="Disconnect-Cause" code="273" must="M" must-not="V">
      <data type="Enumerated">
        <item code="0" name="REBOOTING"/>
        <item code="1" name="BUSY"/>
        <item code="2" name="DO_NOT_WANT_TO_TALK_TO_YOU"/>
      </data>
    </avp>
    <avp name="Auth-Request-Type" code="274" must="M" must-not="V">
      <data type="Enumerated">
        <item code="1" name="AUTHENTICATE_ONLY"/>
        <item code="2" name="AUTHORIZE_ONLY"/>
        <item code="3" name="AUTHORIZE_AUTHENTICATE"/>
      </data>
    </avp>
    <avp name="Auth-Grace-Period" code="276" must="M" must-not="V"><data type="Unsigned32"/></avp>
    <avp name="Auth-Session-State" code="277" must="M" must-not="V">
      <data type="Enumerated">
        <item code="0" name="STATE_MAINTAINED"/>
        <item code="1" name="NO_STATE_MAINTAINED"/>
      </data>
    </avp>
    <avp name="Origin-State-Id" code="278" must="M" must-not="V"><data type="Unsigned32"/></avp>
    <avp name="Failed-AVP" code="279" must="M" must-not="V"><data type="Grouped"/></avp>
    <avp name="Proxy-Host" code="280" must="M" must-not="V"><data type="DiameterIdentity"/></avp>
    <avp name="Error-Message" code="281" must-not="M,V"><data type="UTF8String"/></avp>
    <avp name="Route-Record" code="282" must="M" must-not="V"><data type="DiameterIdentity"/></avp>
    <avp name="Destination-Realm" code="283" must="M" must-not="V"><data type="DiameterIdentity"/></avp>
    <avp name="Proxy-Info" code="284" must="M" must-not="V">
      <data type="Grouped">
        <rule avp="Proxy-Host" required="true" max="1"/>
        <rule avp="Proxy-State" required="true" max="1"/>
      </data>
    </avp>
    <avp name="Re-Auth-Request-Type" code="285" must="M" must-not="V">
      <data type="Enumerated">
        <item code="0" name="AUTHORIZE_ONLY"/>
        <item code="1" name="AUTHORIZE_AUTHENTICATE"/>
      </data>
    </avp>
    <avp name="Accounting-Sub-Session-Id" code="287" must="M" must-not="V"><data type="Unsigned64"/></avp>
    <avp name="Authorization-Lifetime" code="291" must="M" must-not="V"><data type="Unsigned32"/></avp>
    <avp name="Redirect-Host" code="292" must="M" must-not="V"><data type="DiameterURI"/></avp>
    <avp name="Destination-Host" code="293" must="M" must-not="V"><data type="DiameterIdentity"/></avp>
    <avp name="Error-Reporting-Host" code="294" must-not="M,V"><data type="DiameterIdentity"/></avp>
    <avp name="Termination-Cause" code="295" must="M" must-not="V">
      <data type="Enumerated">
        <item code="1" name="LOGOUT"/>
        <item code="2" name="SERVICE_NOT_PROVIDED"/>
        <item code="3" name="BAD_ANSWER"/>
        <item code="4" name="ADMINISTRATIVE"/>
        <item code="5" name="LINK_BROKEN"/>
        <item code="6" name="AUTH_EXPIRED"/>
        <item code="7" name="USER_MOVED"/>
        <item code="8" name="SESSION_TIMEOUT"/>
      </data>
    </avp>
    <avp name="Origin-Realm" code="296" must="M" must-not="V"><data type="DiameterIdentity"/></avp>
    <avp name="Experimental-Result" code="297" must="M" must-not="V">
      <data type="Grouped">
        <rule avp="Vendor-Id" required="true" max="1"/>
        <rule avp="Experimental-Result-Code" required="true" max="1"/>
      </data>
    </avp>
    <avp name="Experimental-Result-Code" code="298" must="M" must-not="V"><data type="Unsigned32"/></avp>
    <avp name="Inband-Security-Id" code="299" must="M" must-not="V">
      <data type="Unsigned32">
        <item code="0" name="NO_INBAND_SECURITY"/>
        <item code="1" name="TLS"/>
      </data>
    </avp>
    <avp name="Accounting-Record-Type" code="480" must="M" must-not="V">
      <data type="Enumerated">
        <item code="1" name="EVENT_RECORD"/>
        <item code="2" name="START_RECORD"/>
        <item code="3" name="INTERIM_RECORD"/>
        <item code="4" name="STOP_RECORD"/>
      </data>
    </avp>
    <avp name="Accounting-Realtime-Required" code="483" must="M" must-not="V">
      <data type="Enumerated">
        <item code="1" name="DELIVER_AND_GRANT"/>
        <item code="2" name="GRANT_AND_STORE"/>
        <item code="3" name="GRANT_AND_LOSE"/>
      </data>
    </avp>
    <avp name="Accounting-Record-Number" code="485" must="M" must-not="V"><data type="Unsigned32"/></avp>
  </application>
</diameter>
