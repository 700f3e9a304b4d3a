// An ASP.NET endpoint that returns a failed and a converged result, and a client that reads both back.
using Zbo;

var builder = WebApplication.CreateBuilder(["--Zbo:MaxEvaluations=5000", "--Zbo:Auto:Tolerance=1e-6"]);
builder.Logging.ClearProviders();
var options = builder.Configuration.GetSection("Zbo").Get<SolveOptions>();
await using var app = builder.Build();
app.Urls.Add("http://127.0.0.1:0");
app.MapGet("/solve", (bool isBroken, CancellationToken cancellation) => Bilevel.SolveAsync(
    new BilevelProblem(
        upper: (x, y, seed) => isBroken ? double.NaN : Math.Pow(x[0] - 1, 2) + Math.Pow(y[0] - 3, 2),
        lower: (x, y, seed) => Math.Pow(y[0] - x[0], 2),
        startX: [0.0],
        startY: [0.0]),
    options,
    cancellation));
await app.StartAsync();

using var client = new HttpClient(new SocketsHttpHandler { UseProxy = false }) { BaseAddress = new(app.Urls.Single()) };
var failed = await client.GetFromJsonAsync<BilevelResult>("/solve?isBroken=true");
var converged = await client.GetFromJsonAsync<BilevelResult>("/solve?isBroken=false");
Console.WriteLine($"{failed}\n{converged}");
return failed is { StopReason: StopReason.Failed, UpperValue: double.NaN } && converged is { StopReason: StopReason.Converged, MaxEvaluations: 5000, X: [> 1.99 and < 2.01] } ? 0 : 1;
