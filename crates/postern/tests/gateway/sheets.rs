//! Bulk sends from a CSV file.

use image::ImageFormat;
use reqwest::Method;

use crate::support::*;

const SEND: &str = "sessions/main/messages/send-csv";
/// As Excel saves it in western Europe.
const FILE: &[u8] = b"Customers\r\n\r\nName;PHONE\r\nJos\xe9;+1 (555) 010-0002\r\nBo;5,51199E+12\r\nCy;15550100077\r\n";

async fn finished(gateway: &Gateway, accepted: &Value) -> String {
    let path = text(&accepted["statusUrl"]).trim_start_matches("/api/");
    until_true("the batch", async || !gateway.get(path).await["completedAt"].is_null()).await;
    path.to_owned()
}

#[tokio::test]
async fn a_refused_row_sends_nothing_unless_it_is_skipped() {
    let gateway = Gateway::linked().await;
    let mut body = json!({"base64": base64(FILE), "text": "Hi {{name}}", "delayBetweenMessages": 0});
    let preview = gateway.post("sessions/main/messages/preview-csv", body.clone()).await;
    assert_eq!((text(&preview["encoding"]), text(&preview["phoneColumn"])), ("windows-1252", "phone"));
    assert_eq!(column(&list(preview["rows"].clone()), "/status"), ["ready", "refused", "ready"]);
    let (status, refusal) = gateway.call(Method::POST, SEND, body.clone()).await;
    assert!(status == 400 && text(&refusal["message"]).contains("Row 5: \"5,51199E+12\" was rounded"), "{refusal}");
    assert_eq!(gateway.get("sessions/main/messages/batch").await, json!([]));

    body["skipInvalid"] = json!(true);
    let batch = finished(&gateway, &gateway.post(SEND, body).await).await;
    assert_eq!(column(&gateway.inbox(CONTACT).await, "/text"), ["Hi José"]);
    let export = gateway.request(Method::GET, &format!("{batch}/export")).send().await.unwrap().text().await.unwrap();
    let lines: Vec<&str> = export.lines().collect();
    assert!(lines.len() == 3 && lines[1].starts_with("\"15550100002@c.us\",\"sent\""), "{export}");
    assert!(lines[2].contains("\"failed\"") && lines[2].contains("RECIPIENT_NOT_ON_WHATSAPP"), "{export}");
}

#[tokio::test]
async fn a_form_brings_the_list_and_a_template_and_an_image_go_to_each() {
    let (gateway, site) = (Gateway::linked().await, Site::start("127.0.0.1").await);
    gateway.post("sessions/main/templates", json!({"name": "hello", "body": "Hi {{Name}}", "footer": "Shop"})).await;
    let url = site.serve("/a.png", "image/png", picture(8, 8, ImageFormat::Png));
    let part =
        |name: &str, value: &str| format!("--b\r\nContent-Disposition: form-data; name=\"{name}\"\r\n\r\n{value}\r\n");
    let form =
        [part("templateId", "hello"), part("mediaUrl", &url), part("file", "phone,name\n15550100002,Ann")].concat();
    let request = gateway.request(Method::POST, SEND).header("Content-Type", "multipart/form-data; boundary=b");
    finished(&gateway, &Gateway::answer(request.body(form + "--b--\r\n")).await.1).await;
    let got = gateway.inbox(CONTACT).await.remove(0);
    assert_eq!((text(&got["type"]), text(&got["text"])), ("image", "Hi Ann\n\nShop"));
}

#[tokio::test]
async fn the_command_previews_refuses_and_sends_once() {
    let gateway = Gateway::linked().await.on_a_fixed_port();
    let (setup, command) = (&gateway.setup, "message bulk list.csv --text {{name}} --delay 0 --batch-id once");
    setup.write("list.csv", FILE);
    let preview = setup.run(&format!("{command} --dry-run")).await.unwrap();
    assert!(preview.contains("15550100002@c.us  José") && preview.contains("was rounded"), "{preview}");
    let refusal = setup.run(command).await.unwrap_err();
    assert!(refusal.contains("row 5 (refused)") && refusal.contains("read as windows-1252"), "{refusal}");
    for _ in 0..2 {
        finished(&gateway, &setup.run_json(&format!("{command} --skip-invalid")).await).await;
    }
    assert_eq!(column(&gateway.inbox(CONTACT).await, "/text"), ["José"]);
}
