// With no validator, Swagger UI asks nothing of any other site.
window.SwaggerUIBundle({ url: "openapi.json", dom_id: "#reference", deepLinking: true, validatorUrl: null });
