"""What tag lists call their columns, roles, tables and types."""

import re

from controller.workbench.data.names import folded, split_unit


def plain(text: str) -> str:
    return re.sub(r"[\W_]", "", folded(text))


def _meanings(**spellings: str) -> dict[str, str]:
    return {plain(word): key for key, words in spellings.items() for word in (key, *words.split(","))}


_COLUMNS = _meanings(
    name="tag,tag name,tag id,variable,variable name,point,point name,signal,signal name,"
    "nom,nombre,messstelle",
    role="kind,class,use,usage,mpc role,mpc type,variable type,cv/mv/dv,mv/cv/dv,rolle,rôle,rol",
    description="desc,descr,descriptor,tag description,service,beschreibung,bezeichnung,descripción",
    unit="units,eu,egu,uom,eng unit,eng units,engineering unit,engineering units,einheit,unité,unidad",
    range="span,eu range,bereich,messbereich,plage,rango",
    range_low="range lo,range min,low range,min range,lower range,range from,min,minimum,eu min,eu low,eu lo,"
    "eng min,eng low,scale min,scale low,lrv,bereich min",
    range_high="range hi,range max,high range,max range,upper range,range to,max,maximum,eu max,"
    "eu high,eu hi,eng max,eng high,scale max,scale high,urv,bereich max",
    limits="zone,operating limits,operator limits,grenzen,limites,límites",
    low="lo,low limit,lo limit,lo lim,lower limit,limit low,limit lo,min limit,limit min,lower,untergrenze",
    high="hi,high limit,hi limit,hi lim,upper limit,limit high,limit hi,max limit,limit max,upper,obergrenze",
    setpoint="target,sollwert,consigne,consigna",
    max_move="maximum move,move limit,max move size",
    device="device name,plc,server,gerät,appareil,dispositivo",
    protocol="driver,protokoll,protocole,protocolo",
    host="host name,ip,ip address,url,endpoint,endpoint url,device address",
    port="tcp port",
    unit_id="slave,slave id,slave address,modbus unit,station",
    security="security policy",
    certificate="client certificate",
    private_key="key file",
    server_certificate="server cert",
    simulated="simulation",
    address="addr,register,modbus address,register address,modbus register,address or node,address/node,"
    "adresse,dirección",
    node="node id,opc node,opc ua node,opc ua node id,knoten",
    namespace="namespace uri,ns",
    table="register type,modbus table,area",
    type="data type,format,datentyp,typ,tipo",
    order="byte order,word order",
    scale="scale factor,factor,multiplier,faktor",
    offset="scale offset,bias",
)
ROLES = _meanings(
    cv="controlled,controlled variable,regelgröße",
    mv="manipulated,manipulated variable,stellgröße",
    dv="disturbance,disturbance variable,measured disturbance,ff,feedforward,störgröße",
    none="-,spare,unused,not used,n/a",
)
PROTOCOLS = {"modbus": "modbus-tcp", "modbustcp": "modbus-tcp", "opcua": "opcua", "ua": "opcua"}
TABLES = _meanings(
    holding="holding register,holding registers,hr,4x", input="input register,input registers,ir,3x"
)
TYPES = _meanings(
    float32="float,real,single,f32,real32",
    float64="double,lreal,f64",
    int16="int,short,i16,s16",
    uint16="uint,word,ushort,u16",
    int32="dint,i32,s32",
    uint32="udint,dword,u32",
    int64="lint",
    uint64="ulint,lword",
)
ORDERS = {order.lower(): order for order in ("ABCD", "CDAB", "BADC", "DCBA")}
YES_OR_NO = _meanings(yes="y,true,1,x,ja,wahr,oui,vrai,sí", no="n,false,0,nein,falsch,non,faux")


def column_of(heading: str) -> str | None:
    """A remark in brackets is passed over, unless it changes the meaning, as in "Low limit (%)"."""
    name, remark = split_unit(heading)
    if re.search("%|raw|count", remark, re.IGNORECASE) or "%" in name:
        return None
    return _COLUMNS.get(plain(heading)) or _COLUMNS.get(plain(name))
