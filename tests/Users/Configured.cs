// Options from configuration in a file-based app, which is trimmed and so binds by generated code.
#:sdk Microsoft.NET.Sdk.Web
#:package Zbo.Api
#:property TreatWarningsAsErrors=true

using System.Text.Json;
using System.Text.Json.Serialization;
using Zbo;

var file = """{ "Zbo": { "MaxEvaluations": 50, "MaxTime": 600, "Seed": 3, "Penalty": { "OuterStep": "0.1*(k+1)^-0.5" } } }"""u8.ToArray();
SolveOptions Bound(params string[] overrides) =>
    new ConfigurationBuilder().AddJsonStream(new MemoryStream(file)).AddCommandLine(overrides).Build().GetSection("Zbo").Get<SolveOptions>()!;

var written = JsonSerializer.Serialize(Bound() with { OnWarning = Console.WriteLine }, Serialiser.Default.SolveOptions);
Console.WriteLine(written);
var isRight = new[] { Bound(), JsonSerializer.Deserialize(written, Serialiser.Default.SolveOptions) }
    .All(options => options is { MaxEvaluations: 50, MaxTime.TotalMinutes: 10, Seed: 3, Method: PenaltyMethod penalty } && penalty.OuterStep?.At(3) == 0.05);
return isRight && Bound("--Zbo:Method=auto").Method is AutoMethod ? 0 : 1;

[JsonSerializable(typeof(SolveOptions))]
internal sealed partial class Serialiser : JsonSerializerContext;
