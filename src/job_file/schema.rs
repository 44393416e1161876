//! The JSON Schema of a job file, for editors.

use serde_json::{Map, Value, json};
use utoipa::{IntoParams, PartialSchema, ToSchema};

use crate::job::JobSpec;
use crate::table;

/// The API's schema of a job, made to stand alone, to refuse unknown fields, and to allow `file`.
pub fn schema() -> Value {
    let mut parts = Vec::new();
    JobSpec::schemas(&mut parts);
    parts.sort_by(|a, b| a.0.cmp(&b.0));
    let mut definitions: Value = parts.into_iter().map(|(name, schema)| (name, json!(schema))).collect();

    let mut laws = definitions["LawSpec"]["oneOf"].take();
    variants(&mut laws)
        .filter(|fields| fields.contains_key("dataset"))
        .for_each(|fields| fields.extend(file_fields()));
    definitions["LawSpec"]["oneOf"] = laws.clone();
    // A closed object cannot be extended by `allOf`, so each kind of target is spelled out.
    let Value::Object(own) = definitions["TargetSpec"]["allOf"][1]["properties"].take() else {
        unreachable!("a target has fields beside its law's")
    };
    variants(&mut laws).for_each(|fields| fields.extend(own.clone()));
    definitions["TargetSpec"] =
        json!({"description": definitions["TargetSpec"]["description"], "oneOf": laws});
    spell_out_waypoint(&mut definitions["WaypointSpec"], laws);

    let mut schema =
        json!({"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "A Drover job"});
    let Value::Object(job) = json!(JobSpec::schema()) else { unreachable!("a schema is an object") };
    job.into_iter().for_each(|(key, value)| schema[key] = value);
    schema["$defs"] = definitions;
    stand_alone(&mut schema);
    add_sizes(&mut schema["$defs"]);
    add_rules(&mut schema);
    schema
}

/// A waypoint is each kind of target, with its own fields besides.
fn spell_out_waypoint(waypoint: &mut Value, mut targets: Value) {
    let own = &waypoint["allOf"][1];
    let fields = own["properties"].as_object().expect("a waypoint has fields beside its target's");
    variants(&mut targets).for_each(|variant| variant.extend(fields.clone()));
    *waypoint = json!({"description": waypoint["description"], "required": ["step"], "oneOf": targets});
}

/// The sizes and the patterns that utoipa's attributes cannot reach: those of inner lists and untagged variants.
fn add_sizes(definitions: &mut Value) {
    let pair = json!({"minItems": 2, "maxItems": 2});
    let comparison = json!({"pattern": "<=|>=|≤|≥"});
    for (pointer, sizes) in [
        ("/ConditionsSpec/oneOf/0", &comparison),
        ("/ConditionsSpec/oneOf/1", &json!({"minItems": 1})),
        ("/ConditionsSpec/oneOf/1/items", &comparison),
        ("/ObstacleSpec/oneOf/4/properties/vertices/items", &pair),
        ("/ObstacleSpec/oneOf/4/properties/dims", &pair),
        ("/StepsSpec/oneOf/1", &pair),
        ("/TableSpec/properties/axes/items", &json!({"minItems": 2})),
    ] {
        let place = definitions.pointer_mut(pointer).and_then(Value::as_object_mut);
        place.expect("the job's schema has it").extend(sizes.as_object().cloned().unwrap_or_default());
    }
}

/// The fields that need or exclude each other. To the server, null is as good as left out.
fn add_rules(schema: &mut Value) {
    let has = |field: &str, value: Value| json!({"type": "object", "required": [field], "properties": {field: value}});
    let given = |field: &str| has(field, json!({"not": {"type": "null"}}));
    let is = |field: &str, value: Value| has(field, json!({"const": value}));
    let costs = json!({"anyOf": [given("running"), given("pair"), given("final"), given("state")]});
    let waypoints = has("waypoints", json!({"type": "array", "minItems": 1}));
    schema["anyOf"] =
        json!([given("target"), waypoints, has("cost", costs), has("constraints", given("require"))]);
    schema["$defs"]["TargetSpec"]["allOf"] = json!([
        {"not": {"allOf": [given("dims"), given("of")]}},
        {"not": {"allOf": [is("within", true.into()), has("type", json!({"enum": ["samples", "uniform"]}))]}},
    ]);
    schema["$defs"]["WaypointSpec"]["allOf"] = schema["$defs"]["TargetSpec"]["allOf"].clone();
    schema["$defs"]["DynamicsSpec"]["allOf"] = json!([
        {
            "if": is("type", "linear".into()),
            "then": {"if": is("continuous", true.into()), "then": given("dt"), "else": {"not": given("dt")}},
        },
        {"if": given("substeps"), "then": given("rate")},
    ]);
}

/// The `properties` of each variant.
fn variants(one_of: &mut Value) -> impl Iterator<Item = &mut Map<String, Value>> {
    one_of.as_array_mut().into_iter().flatten().filter_map(|variant| variant["properties"].as_object_mut())
}

fn file_fields() -> Map<String, Value> {
    let description = "A table of points, a mesh or a picture, by its path from the job file's folder. For the commands only.";
    let mut fields = json!({"file": {"type": "string", "description": description}});
    let options = [table::Options::into_params(|| None), table::FormOptions::into_params(|| None)].concat();
    for option in json!(options).as_array().into_iter().flatten() {
        let field = &mut fields[option["name"].as_str().unwrap_or_default()];
        *field = option["schema"].clone();
        field["description"] = option["description"].clone();
    }
    fields["columns"]["type"] = json!(["string", "integer", "array"]);
    fields["table"]["type"] = json!(["string", "number"]);
    fields["extent"] = json!({
        "description": fields["extent"]["description"],
        "type": ["string", "array"], "items": {"type": "number"}, "minItems": 4, "maxItems": 4,
    });
    serde_json::from_value(fields).expect("it is an object")
}

fn stand_alone(schema: &mut Value) {
    match schema {
        Value::Object(fields) => {
            fields.values_mut().for_each(stand_alone);
            if let Some(Value::String(reference)) = fields.get_mut("$ref") {
                *reference = reference.replace("#/components/schemas/", "#/$defs/");
            }
            if fields.contains_key("properties") {
                fields.insert("additionalProperties".to_owned(), false.into());
            }
            // `double` and `int64` are OpenAPI's own.
            fields.shift_remove("format");
        }
        Value::Array(items) => items.iter_mut().for_each(stand_alone),
        _ => {}
    }
}
