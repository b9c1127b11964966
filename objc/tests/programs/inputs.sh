#!/bin/sh
# inputs.sh RECORDS: writes input for GNUstep's tools here: list.plist, and a header to document.
set -eu

{
    echo '<?xml version="1.0" encoding="UTF-8"?><plist version="1.0"><array>'
    seq "$1" | sed 's|.*|<dict><key>number</key><integer>&</integer><key>name</key><string>item &</string></dict>|'
    echo '</array></plist>'
} >list.plist
cp "$(gnustep-config --variable=GNUSTEP_SYSTEM_HEADERS)/Foundation/NSString.h" .
