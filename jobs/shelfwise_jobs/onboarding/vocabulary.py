"""What retailers call our tables and columns, in English and the larger European languages.

Words are written without accents, spaces or endings such as `id` and `number`. The likelier come first.
"""

TAX = "tax vat gst mwst ust mehrwertsteuer umsatzsteuer steuer steuersatz tva iva btw moms mva"
_PRODUCT = (
    "product article item sku style artikel produkt produit articulo producto articolo prodotto produto artigo "
    "vare vara material ean gtin upc barcode variant reference ref pid model modell modele modelo"
)
_STORE = (
    "store shop location branch outlet site filiale laden markt standort magasin boutique tienda sucursal negozio "
    "loja winkel filiaal butik butikk pointofsale puntovendita"
)
_DATE = "date day datum tag jour fecha dia data giorno dato dag week woche kw semaine semana settimana vecka period"
_START = (
    "start starts begin from opens beginn anfang von ab debut inicio desde inizio van validfrom opening "
    "startdatum"
)
_END = "end ends until to closes ende bis fin hasta fine fim einde eind tot slut validto closing enddatum"
_LIST_PRICE = (
    "listprice regularprice fullprice originalprice rrp msrp uvp normalprice baseprice retailprice ticketprice "
    "listenpreis normalpreis originalpreis prixcatalogue prixinitial prixconseille pvp preciooriginal "
    "prezzolistino adviesprijs"
)
_PRICE = (
    "price unitprice sellingprice saleprice salesprice preis verkaufspreis einzelpreis stuckpreis vk prix "
    "prixunitaire prixdevente precio preciounitario prezzo preco prijs pris cena"
)
_GROUP = (
    "category productgroup group family warengruppe kategorie gruppe categorie famille categoria familia grupo "
    "gruppo groep kategori varugrupp commodity"
)
_STOCK = (
    "onhand stock inventory soh openingstock bestand lagerbestand existencias inventario giacenza estoque "
    "voorraad lager"
)
_SALVAGE = "salvage residual scrap liquidation restwert valeurresiduelle valorresidual restwaarde"

COLUMNS = {
    **dict.fromkeys(("product_id", "article_id", "item_id", "style_id"), _PRODUCT),
    **dict.fromkeys(("store_id", "location_id"), _STORE),
    **dict.fromkeys(("date", "period_starts_on", "week_starts_on"), _DATE),
    **dict.fromkeys(("starts_on", "starts_at"), _START),
    **dict.fromkeys(("ends_on", "ends_at"), _END),
    **dict.fromkeys(("regular_price", "list_price", "msrp"), _LIST_PRICE),
    **dict.fromkeys(("category", "product_group"), _GROUP),
    **dict.fromkeys(("salvage_price", "salvage_value"), _SALVAGE),
    "sold_at": f"timestamp time ordertime orderedat createdat zeit zeitpunkt zeitstempel heure hora {_DATE}",
    "price": f"{_PRICE} {_LIST_PRICE}",
    "on_hand": _STOCK,
    "units": "units quantity qty unitssold sold pieces pcs volume menge anzahl absatz stuck quantite qte cantidad "
    "unidades quantita pezzi quantidade aantal antal ilosc purchases",
    "revenue": "revenue turnover netsales salesvalue linetotal netamount amount total umsatz erlos betrag "
    "chiffredaffaires ca montant importe ingresos fatturato importo receita omzet omsattning",
    "unit_cost": "cost unitcost costprice purchaseprice cogs ek einkaufspreis einstandspreis kosten cout prixdachat "
    "coste costo custo kostprijs inkoopprijs kostnad",
    "currency": "currency ccy wahrung waehrung devise moneda divisa valuta moeda",
    "channel": "channel kanal vertriebskanal vertriebsweg canal canale kanaal",
    "zone_id": "zone pricezone region territory area preiszone gebiet zona regio",
    "postal_code": "postcode postal zip plz postleitzahl codepostal codigopostal cp cap cep postnummer",
    "country": "country market land pays pais paese",
    "season": "season collection saison temporada stagione seizoen sasong",
    "size": "size grosse groesse taille talla taglia tamanho maat storlek",
    "customer_id": "customer client shopper member household loyalty card kunde kunden cliente klant kund",
    "basket_id": "basket receipt transaction order ticket invoice bon beleg kassenbon panier scontrino",
    "event_id": "event campaign flashsale aktion kampagne evenement evento campagne campana",
    "department": "department dept division maincategory abteilung rayon departement departamento reparto afdeling",
    "subclass": "subclass subcategory subgroup unterklasse untergruppe unterkategorie sousfamille subcategoria",
    "class": "class klasse classe clase",
    "brand": "brand make manufacturer marke hersteller marque marca merk",
    "color": "color colour farbe couleur colore cor kleur farg",
    "name": "name description title bezeichnung beschreibung nom libelle nombre descripcion nome naam namn",
    "latitude": "latitude lat breite breitengrad latitud latitudine",
    "longitude": "longitude lon long lng lange langengrad longitud longitudine",
    "holiday": "holiday feiertag ferie fete festivo festivita feestdag name",
    "visits": "visits visitors footfall traffic besucher besuche frequenz visites visitas bezoekers",
    "budget": "budget cap limit opentobuy otb presupuesto",
    "purchase_units": "bought purchased buyquantity orderedunits einkaufsmenge ordermenge achete comprado",
    "introduced_on": "introduced launch release firstsale intro einfuhrung lancement lanzamiento",
    "discontinued": "discontinued delisted inactive ausgelistet",
    "min_price": "minprice minimumprice floor mindestpreis prixminimum preciominimo",
    "current_price": "currentprice aktuellerpreis prixactuel precioactual",
    "competitor_price": "competitor wettbewerbspreis konkurrenzpreis prixconcurrent",
    "year": "year month jahr monat annee mois ano anno jaar",  # no table has it, so it is taken for no other
    "week": "week woche semaine semana settimana",
    "unit_id": f"unit subject user visitor einheit customer kunde {_STORE} {_PRODUCT}",
    "arm": "arm group variant treatment bucket gruppe groupe grupo",
    "value": "value outcome result wert ergebnis valeur valor revenue umsatz spend",
    "period": "period phase periode zeitraum periodo",
    "metric": "metric measure kpi kennzahl",
    "promo_*": "promo promotion deal feat feature display flyer coupon campaign aktion werbung prospekt angebot "
    "promocion oferta promozione actie kampanj",
    "competitor_*": "competitor rival wettbewerber wettbewerb konkurrent konkurrenz concurrent competidor",
}

_SALES = (
    "sales transactions orders history receipts till pos verkauf verkaufe umsatz umsatze absatz kassenbons bons "
    "bestellungen historie ventes ventas vendite vendas verkoop verkopen forsaljning"
)
_PRODUCTS = (
    "products articles items styles catalog catalogue master artikel artikelstamm produkte produits productos "
    "articulos articoli produtos artikelen"
)
TABLES = {
    **dict.fromkeys(("sales", "transactions", "daily", "history"), _SALES),
    **dict.fromkeys(("products", "articles", "items", "styles"), _PRODUCTS),
    "costs": "costs cost cogs kosten einkaufspreise ek couts costes costi custos",
    "stores": "stores shops branches locations filialen standorte magasins tiendas negozi lojas winkels",
    "postal_codes": "postcodes postal zip zips plz postleitzahlen postaux postales",
    "holidays": "holidays feiertage feries festivos feestdagen",
    "calendar": "calendar seasons kalender saisons calendrier calendario",
    "ladder": "ladder pricepoints preisleiter preisstufen preispunkte paliers escalera",
    "key_sizes": "keysizes coresizes kerngrossen sizes grossen tailles tallas",
    "stock": _STOCK + " bestande",
    "plans": "plans plan plane planes",
    "traffic": "traffic footfall visits frequenz besucher frequentation visitas",
    "availability": "availability range ranges listings listung verfugbarkeit sortiment disponibilite surtido",
    "supply": "supply deliveries lieferungen vorrat approvisionnement suministro",
    "budgets": "budgets budget presupuestos",
    "events": "events campaigns aktionen kampagnen evenements eventos",
    "offers": "offers angebote offres ofertas offerte",
    "outcomes": "outcomes results experiment test ergebnisse resultats resultados",
}

VALUES = {  # by column, values that give it away
    "channel": "store stores online web shop ecommerce app retail marketplace filiale magasin tienda internet",
    "size": "xxs xs s m l xl xxl onesize",
    "country": "at be ch de dk es fi fr gb uk ie it nl no pl pt se us ca",
    "currency": "eur usd gbp chf sek nok dkk pln cad aud jpy",
}
ENDINGS = (
    "id",
    "nr",
    "no",
    "num",
    "number",
    "nummer",
    "numero",
    "code",
    "codigo",
    "codice",
    "key",
    "identifier",
)
