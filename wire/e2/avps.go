// Package e2 has the typed messages between an application function and a CLF (ETSI ES 283 035,
// v2.5.0 and v3.1.1), and the values that a2, e4 and Ne share with them.
//
// Parsing a request checks it first; after an error the result still holds all that could be read.
// An empty or nil field is an absent AVP.
package e2

import "github.com/secant-dra/secant/wire"

// The AVPs of e2, beyond those in package wire.
const (
	LogicalAccessID           = wire.OfETSI + 302
	InitialGateSetting        = wire.OfETSI + 303
	QoSProfile                = wire.OfETSI + 304
	IPConnectivityStatus      = wire.OfETSI + 305
	AccessNetworkType         = wire.OfETSI + 306
	PhysicalAccessID          = wire.OfETSI + 313
	LocationInformation       = wire.OfETSI + 350
	PolicyControlContactPoint = wire.OfETSI + 351
	TerminalType              = wire.OfETSI + 352
	RequestedInformation      = wire.OfETSI + 353
	EventType                 = wire.OfETSI + 354
	CivicLocation             = wire.OfETSI + 355
	GeospatialLocation        = wire.OfETSI + 356
	GlobalAccessID            = wire.OfETSI + 357
	EmergencyCallRoutingInfo  = wire.OfETSI + 361
	PortNumber                = wire.OfETSI + 362
	UserLocationInfo          = wire.Of3GPP + 22
	AFApplicationIdentifier   = wire.Of3GPP + 504
)

const (
	nasPortType            wire.AVPID = 61
	nasFilterRule          wire.AVPID = 400
	aggregationNetworkType            = wire.OfETSI + 307
	bandwidthUp                       = wire.OfETSI + 308
	bandwidthDown                     = wire.OfETSI + 309
	transportClass                    = wire.OfETSI + 311
	applicationClassID                = wire.OfETSI + 312
	fixedAccessID                     = wire.OfETSI + 358
	relayAgent                        = wire.OfETSI + 359
	operatorSpecificGI                = wire.OfETSI + 360
	pidfLocationObject                = wire.OfETSI + 363
	reservationPriority               = wire.OfETSI + 458
	lineIdentifier                    = wire.OfETSI + 500
	mediaType                         = wire.Of3GPP + 520
)
