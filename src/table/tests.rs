use serde_json::{Value, json};

use super::{FormOptions, Options, Table, read, read_within};
use crate::linalg::each_point;

const ROWS: [[f64; 2]; 3] = [[1.5, -2.0], [0.25, 3000.0], [-0.004, 6.0]];

/// [`ROWS`] with the names `x` and `y`, as programs and people save it.
pub(crate) const NAMED: [&str; 23] = [
    "       x     y\n0    1.5    -2\n1   0.25  3000\n2 -0.004     6",
    "x,y\n1.5,-2\n0.25,3000\n-0.004,6\n",
    "\u{FEFF}x, y\r\n1.5, -2\r\n\r\n0.25, 3e3\r\n,\r\n-4E-3, +6\r\n\r\n",
    "x;y\r1,5;-2\r0,25;3.000,0\r-0,004;6\r",
    "x\ty\n1,5\t−2\n0,25\t3\u{A0}000\n-0,004\t6",
    "\"x\",\"y\"\n\"1,5\",\"-2\"\n\"0,25\",\"3000\"\n\"-0,004\",\"6\"\n",
    "x,y\n1.5,-2\n0.25,\"3,000.00\"\n-0.004,6\n",
    "# x y\n1.500000000000000000e+00 -2.0e+00\n2.5e-01 3.0e+03\n-4.0e-03 6.0e+00\n",
    "Survey of 3 May 2024\n\n  x        y\n------  ------\n 1.5D0    -2   # first\n 0.25     3000\n-0.004    6\n",
    "2024 survey,,\n,,\nx,y,\n1.5,-2,\n0.25,3000,\n-0.004,6,\n",
    "Survey, northern field, day two\n% it's \"raw\nx,y\n1.5,-2\n# a pause\n0.25,3000\n-0.004,6\n",
    "x,y\nm,m/s\n1.5,-2\n0.25,3000\n-0.004,6\n",
    ",x,y\n0,1.5,-2\n1,0.25,3000\n7,-0.004,6\n",
    ",Unnamed: 0,x,y\n0,0,1.5,-2\n1,1,0.25,3000\n2,2,-0.004,6\n",
    "\"\",\"x\",\"y\"\n\"a, \"\"b\"\"\",1.5,-2\n\"c\nd\",0.25,3000\n\"e\",-0.004,6\n",
    "\"x\" \"y\"\n\"1\" 1.5 -2\n\"2\" 0.25 3000\n\"3\" -0.004 6\n",
    "sep=;\nx;y\n1.5;-2\nx;y\n0.25;3000\n-0.004;6\n",
    "| x | y |\n|---|---|\n| 1.5 | -2 |\n| 0.25 | 3000 |\n| -0.004 | 6 |\n",
    r#"[{"x": 1.5, "y": -2}, {"y": 3000, "x": 0.25}, {"x": -0.004, "y": 6}]"#,
    "{\"x\": 1.5, \"y\": -2}\n{\"x\": 0.25, \"y\": 3000}\n{\"x\": -0.004, \"y\": 6}\n",
    r#"{"x": {"0": 1.5, "1": 0.25, "2": -0.004}, "y": {"0": -2, "1": 3000, "2": 6}}"#,
    r#"{"columns": ["x", "y"], "index": [0, 1, 2], "data": [[1.5, -2], [0.25, 3000], [-0.004, 6]]}"#,
    r#"[["x", "y"], [1.5, -2], [0.25, 3000], [-0.004, 6]]"#,
];

fn options(fields: Value) -> Options {
    serde_json::from_value(fields).unwrap()
}

fn rows(table: &Table) -> Vec<&[f64]> {
    each_point(&table.points).collect()
}

#[track_caller]
fn table(bytes: impl AsRef<[u8]>, fields: Value) -> Table {
    let bytes = bytes.as_ref();
    read(bytes, &options(fields))
        .unwrap_or_else(|error| panic!("{:?}: {error}", String::from_utf8_lossy(bytes)))
}

#[track_caller]
fn refused(bytes: impl AsRef<[u8]>, words: &str) {
    let message = read(bytes.as_ref(), &Options::default()).unwrap_err().to_string();
    assert!(message.contains(words), "{message}");
}

pub(crate) fn npy(descr: &str, fortran: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header = format!("{{'descr': {descr}, 'fortran_order': {fortran}, 'shape': {shape}, }}    \n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data].concat()
}

#[test]
fn a_table_with_a_header_reads_the_same_however_it_was_saved() {
    for text in NAMED {
        let utf16 = |unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect::<Vec<_>>();
        for bytes in [text.as_bytes().to_vec(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
            let table = table(bytes, json!({}));
            assert!(
                rows(&table) == ROWS && table.names == Some(vec!["x".into(), "y".into()]),
                "{text:?}: {table:?}"
            );
        }
    }
}

#[test]
fn a_table_without_a_header_loses_no_row() {
    let texts = [
        "1.5,-2\n0.25,3000\n-0.004,6",
        "1,5;-2\n0,25;3000\n-0,004;6",
        "1,5 -2\n0,25 3000\n-0,004 6",
        "Run number 5\n1.5,\t-2\n0.25,\t3000\n-0.004,\t6",
        "1.5\t\t-2\n0.25\t\t3000\n-0.004\t\t6",
        "[[1.5, -2], [0.25, 3000], [-0.004, 6]]",
        r#"{"points": [[1.5, -2], [0.25, 3000], [-0.004, 6]]}"#,
    ];
    for text in texts {
        let table = table(text, json!({}));
        assert!(rows(&table) == ROWS && table.names.is_none(), "{text:?}: {table:?}");
    }
    assert_eq!(rows(&table("0,1\n2,3\n", json!({}))), [[0.0, 1.0], [2.0, 3.0]]);
    assert_eq!(rows(&table("height\n1.5\n2\n", json!({}))), [[1.5], [2.0]]);
    assert_eq!(rows(&table(",0,1\n0,0.5,1\n", json!({}))), [[0.5, 1.0]]);
}

#[test]
fn what_is_left_out_or_guessed_is_noted() {
    let table = table(b"My points\n,h\xF6he,z,y\n0,1.5,,2\n", json!({}));
    assert_eq!(table.names.unwrap(), ["höhe", "y"]);
    let notes = table.notes.join("\n");
    assert!(
        ["line 1", "row labels", "`z` is empty", "windows-1252"].iter().all(|words| notes.contains(words)),
        "{notes}"
    );
}

#[test]
fn an_ambiguous_file_names_the_option_that_settles_it() {
    let cases: [(&str, &str, Value, &[f64]); 7] = [
        (
            "1,234\t5\n6\t7",
            "line 1: `1,234` may have decimals",
            json!({"decimal": "comma"}),
            &[1.234, 5.0, 6.0, 7.0],
        ),
        ("1.234;5\n6;7", "decimal=comma", json!({"decimal": "comma"}), &[1234.0, 5.0, 6.0, 7.0]),
        ("x\n1,5\n2,25\n", "decimal=comma", json!({"decimal": "comma"}), &[1.5, 2.25]),
        ("1,5\n2,05\n", "line 2", json!({"delimiter": "comma"}), &[1.0, 5.0, 2.0, 5.0]),
        ("0,1\n0.5,1.5\n", "header=true", json!({"header": true}), &[0.5, 1.5]),
        (",x\n0.5,1\n", "index=true", json!({"index": true}), &[1.0]),
        ("2\n1.5 2\n3 4\n", "skip_rows=1", json!({"skip_rows": 1}), &[1.5, 2.0, 3.0, 4.0]),
    ];
    for (text, words, settled, values) in cases {
        refused(text, words);
        assert_eq!(table(text, settled).points.as_slice(), values, "{text:?}");
    }
}

#[test]
fn a_broken_row_is_never_skipped() {
    refused("x,y\n1,2\n3\n4,5\n", "line 3: this row has 1 cell, but the table has 2 columns");
    refused("x,y\r\n1,2\r\n3,\r\n", "line 3: column `y` is empty");
    refused("x,y\nNA,NA\n1,2\n", "line 2: column `x` holds `NA`");
    refused("1.5m,2m\n1,2\n", "line 1: column 0 (counted from 0) holds `1.5m`");
    refused("x,y\n1,2\n#DIV/0!,3\n", "line 3: column `x` holds `#DIV/0!`");
    refused("x,y\n1,2\n3,1e999\n", "not a finite number");
    refused(
        "x;y\n1,5;2\n3;1.234\n",
        "line 3: column `y` holds `1.234`, but other numbers have a decimal comma",
    );
    refused("x,y\n1,5,2,5\n3,5,4,5\n", "line 1: the header has 2 names, but the rows below have 4 cells");
    refused(",x\na,1\nb,2\nTotal,3\n", "line 4: this last row is a summary");
    refused("x,y\n1,2\n\"3,4\n", "line 3: a quote opens");
    refused("1.5,2.53.5,4.5", "--data-binary");
    refused("x,y\n", "no row");
    refused("", "no rows");
    refused("[[1, 2], [3]]", "row 2 has 1 value");
    refused("[[1, null]]", "holds null");
    refused(b"PK\x03\x04", "cut short");
}

#[test]
fn a_row_that_starts_like_a_comment_is_read_refused_or_noted() {
    for text in [
        "x,y\n1,2\n#####,3.5\n4,5\n",
        "x;y\n1;2\n###;########\n",
        "1 2\n3 4\n##### 3.5\n",
        "x\n1\n#####\n2\n",
        "x,y\n1,2\n3.5,#####\n",
    ] {
        let error = read(text.as_bytes(), &Options::default()).unwrap_err();
        assert!(error.line == Some(3) && error.cause.contains("widen the column"), "{text:?}: {error}");
    }
    refused("#####,3.5\n1.5,2\n", "line 1: column 0");
    for text in ["x\n#####\n1\n2\n", "x,y\n#Н/Д,#Н/Д\n4,5\n", "x\n#Error\n1\n", "x,y\n#I/T,#I/T\n4,5\n"] {
        refused(text, "line 2");
    }
    for text in ["### run 1\n1 2 3\n4 5 6\n", "x y z\n1 2 3\n## run 2\n4 5 6\n"] {
        assert_eq!(rows(&table(text, json!({}))), [[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]], "{text:?}");
    }
    for label in ["#2", "%b", "//host"] {
        refused(
            format!("id,x,y\na,1,2\n{label},9.5,9.5\n"),
            &format!("line 3: `{label}` may be a row's label"),
        );
    }
    for text in [
        "id,x,y\n#1,1,2\n# a pause\n#2,9.5,9.5\n",
        "#,x,y\n#1,1,2\n#2,9.5,9.5\n",
        "id,x,y\na,1,2\n\"#2\",9.5,9.5\n",
        "id,x,y\na,1,2\n#####,9.5,9.5\n",
    ] {
        assert_eq!(rows(&table(text, json!({}))), [[1.0, 2.0], [9.5, 9.5]], "{text:?}");
    }
    for (text, note) in [
        ("x,y\n1,2\n#1.5,7\n3,4\n# 8,9\n", "2 comments with numbers were left out, on lines 3, 5"),
        ("id,x,y\na,1,2\n# b,5,6\nc,3,4\n", "1 comment with numbers was left out, on line 3"),
        ("x,y\n1,2\n,\n3,4\n,\n", "1 row with no values was left out, on line 3"),
        ("x\ty\n1\t2\n---\t---\n3\t4\n", "1 row with no values was left out, on line 3"),
    ] {
        let table = table(text, json!({}));
        assert!(rows(&table) == [[1.0, 2.0], [3.0, 4.0]] && table.notes.last().unwrap() == note, "{table:?}");
    }
    let remarks = table("########\n#rate,100\nx,y\n# in metres\n1,2\n\n########\n3,4\n", json!({}));
    assert_eq!((rows(&remarks).len(), remarks.names.is_some()), (2, true));
}

#[test]
fn no_form_ignores_an_option_in_silence() {
    let forms = [
        b"1 2 3\n4 5 6\n7 8 9".to_vec(),
        b"[[1, 2, 3], [4, 5, 6], [7, 8, 9]]".to_vec(),
        b"[1, 2, 3]\n[4, 5, 6]\n[7, 8, 9]".to_vec(),
        br#"{"a": [1, 4, 7], "b": [2, 5, 8], "c": [3, 6, 9]}"#.to_vec(),
        npy("'|u1'", "False", "(3, 3)", &[1, 2, 3, 4, 5, 6, 7, 8, 9]),
        npy("'|u1'", "True", "(3, 3)", &[1, 4, 7, 2, 5, 8, 3, 6, 9]),
    ];
    let fault = |bytes: &[u8], fields| read(bytes, &options(fields)).unwrap_err().cause;
    for bytes in &forms {
        assert_eq!(rows(&table(bytes, json!({"skip_rows": 1, "index": true}))), [[5.0, 6.0], [8.0, 9.0]]);
        assert_eq!(rows(&table(bytes, json!({"columns": "2", "transpose": true}))), [[3.0, 6.0, 9.0]]);
        assert_eq!(table(bytes, json!({"header": false})).names, None);
        assert!(fault(bytes, json!({"skip_rows": 3})).contains("rows"));
        assert!(fault(bytes, json!({"index": true, "columns": "0,1"})).contains("index=true"));
    }
    for bytes in &forms[..3] {
        assert_eq!(rows(&table(bytes, json!({"header": true}))), [[4.0, 5.0, 6.0], [7.0, 8.0, 9.0]]);
    }
    assert!(fault(&forms[4], json!({"header": true})).contains("skip_rows=1"));
    let for_text = json!({"delimiter": "tab", "decimal": "comma", "encoding": "latin1"});
    assert_eq!(table(&forms[1], for_text.clone()).notes[1], "`decimal` has no effect on JSON");
    assert_eq!(table(&forms[4], for_text).notes[2], "`encoding` has no effect on a .npy file");
}

#[test]
fn names_in_a_comment_or_beside_transposed_rows_are_kept() {
    for (text, fields) in [
        ("# x y\n1 2\n3 4\n", json!({"header": true})),
        ("#,x,y\n7,1,2\n8,3,4\n", json!({"header": true})),
        ("x,1,3\ny,2,4\n", json!({"transpose": true, "index": true})),
        (r#"[["x", 1, 3], ["y", 2, 4]]"#, json!({"transpose": true, "index": true})),
        (r#"{"a": {"x": 1, "y": 2}, "b": {"y": 4, "x": 3}}"#, json!({"transpose": true})),
    ] {
        let table = table(text, fields);
        assert_eq!(rows(&table), [[1.0, 2.0], [3.0, 4.0]], "{text:?}");
        assert_eq!(table.names.unwrap(), ["x", "y"], "{text:?}");
    }
}

#[test]
fn every_form_is_held_to_the_size_of_its_numbers_once_read() {
    // With each row picked 64 times, 2,048 rows take 1 MiB.
    let options = options(json!({"columns": vec!["0"; 64].join(",")}));
    for (count, fits) in [(2048, true), (2049, false)] {
        let array = npy("'|i1'", "False", &format!("({count},)"), &vec![1; count]);
        for bytes in
            ["1\n".repeat(count).into_bytes(), json!(vec![[1]; count]).to_string().into_bytes(), array]
        {
            match read_within(&bytes, &options, &FormOptions::default(), 1) {
                Ok(table) => assert!(fits && table.points.shape() == (64, count)),
                Err(error) => assert!(!fits && error.cause.contains("1 MiB"), "{error}"),
            }
        }
    }
}

#[test]
fn columns_are_picked_by_name_or_place() {
    let text = "robot,X,y\nr2 d2,1,2\nc3po,3,4\n";
    refused(
        text,
        "line 2: column `robot` holds text, such as `r2 d2`; pick the columns of numbers, as in columns=X,y",
    );
    let picked = table(text, json!({"columns": "2, x"}));
    assert_eq!(
        (rows(&picked), picked.names.clone().unwrap()),
        (vec![&[2.0, 1.0][..], &[4.0, 3.0]], vec!["y".into(), "X".into()])
    );
    assert!(
        read(text.as_bytes(), &options(json!({"columns": "robt"}))).unwrap_err().cause.contains("`robot`?")
    );
    assert_eq!(
        rows(&table("1 2 3\n4 5 6", json!({"transpose": true}))),
        [[1.0, 4.0], [2.0, 5.0], [3.0, 6.0]]
    );
}

#[test]
fn npy_is_read_in_any_order_and_real_type() {
    let by_row: Vec<_> = ROWS.as_flattened().iter().flat_map(|value| value.to_le_bytes()).collect();
    assert_eq!(rows(&table(npy("'<f8'", "False", "(3, 2)", &by_row), json!({}))), ROWS);
    let by_column: Vec<_> = [1.0_f32, 2.0, 3.0, 4.0].iter().flat_map(|value| value.to_be_bytes()).collect();
    assert_eq!(rows(&table(npy("'>f4'", "True", "(2, 2)", &by_column), json!({}))), [[1.0, 3.0], [2.0, 4.0]]);
    assert_eq!(
        rows(&table(npy("'<i2'", "False", "(2,)", &[0xFE, 0xFF, 1, 1]), json!({}))),
        [[-2.0], [257.0]]
    );
    assert_eq!(rows(&table(npy("'<f2'", "False", "(1,)", &[0, 0xC1]), json!({}))), [[-2.5]]);

    refused(npy("'<f8'", "False", "(99999999999, 99999999999)", &by_row), "does not match the 48 bytes");
    refused(npy("'|O'", "False", "(3,)", &[]), "not real numbers");
    refused(npy("'<f8'", "False", "(1, 3, 2)", &by_row), "3 axes");
    refused(npy("'<f8'", "False", "(1,)", &f64::NAN.to_le_bytes()), "entry [0, 0] is NaN");
}

#[test]
fn limits_hold_in_every_format_and_no_query_can_raise_them() {
    for bytes in
        [b"1 2\n3 4".to_vec(), b"[[1, 2], [3, 4]]".to_vec(), npy("'|u1'", "False", "(2, 2)", &[1; 4])]
    {
        let within =
            |max_rows, max_columns| read(&bytes, &Options { max_rows, max_columns, ..Options::default() });
        assert!(within(2, 2).is_ok());
        assert!(within(1, 2).unwrap_err().cause.contains("limit of 1 points"));
        assert!(within(2, 1).unwrap_err().cause.contains("2 coordinates"));
    }
    refused(format!("[{}0]", "0,".repeat(1 << 23)), "as CSV or .npy");
    refused("\n".repeat(4_000_001), "4000000 lines");
    assert!(serde_json::from_value::<Options>(json!({"max_rows": 9})).is_err());
}
