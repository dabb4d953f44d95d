# codegen.yml
schema: schema.graphql
documents: operations/**/*.graphql
generates:
  web/operations.ts:
    plugins: [typescript-operations, typed-document-node]
    config:
      useTypeImports: true
      scalars: { Decimal: string }
