package location

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

func TestEveryCivicTypeHasItsElementInTheSchemasOrder(t *testing.T) {
	// The sequence of RFC 5139's schema, with each element's CAtype.
	const want = "A1=1 A2=2 A3=3 A4=4 A5=5 A6=6 PRM=38 PRD=16 RD=34 STS=18 POD=17 POM=39 RDSEC=35 RDBR=36 RDSUBBR=37 " +
		"HNO=19 HNS=20 LMK=21 LOC=22 FLR=27 NAM=23 PC=24 BLD=25 UNIT=26 ROOM=28 SEAT=33 PLC=29 PCN=30 POBOX=31 ADDCODE=32"
	civic := Civic{Country: "DE"}
	for number := 1; number < int(Script); number++ {
		civic.Parts = append(civic.Parts, Part{Field(number), strconv.Itoa(number)})
	}
	var got []string
	for _, element := range regexp.MustCompile(`<ca:(\w+)>(\d+)<`).FindAllSubmatch(PIDF{Civic: &civic}.Append(nil), -1) {
		got = append(got, fmt.Sprintf("%s=%s", element[1], element[2]))
	}
	if strings.Join(got, " ") != want {
		t.Errorf("got %s", got)
	}
}
