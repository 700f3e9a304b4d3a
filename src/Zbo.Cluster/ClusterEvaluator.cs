using System.Net;
using System.Net.Sockets;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Orleans.Configuration;

namespace Zbo.Cluster;

/// <summary>A worker as the solver sees it: its slots, its evaluations, and how many it has made each second.</summary>
public sealed record WorkerStatus(string Name, int Slots, long Evaluations, double PerSecond);

/// <summary>
/// The solver's side of a cluster: an Orleans silo that workers join as clients. Give it to
/// <see cref="SolveOptions.Evaluator"/>. It evaluates nothing itself, and waits while there is no worker.
/// </summary>
public sealed class ClusterEvaluator : IEvaluator, IAsyncDisposable
{
    private readonly IHost host;
    private readonly WorkQueue queue;

    private ClusterEvaluator(IHost host, WorkQueue queue) => (this.host, this.queue) = (host, queue);

    /// <summary>The workers that are there now.</summary>
    public IReadOnlyList<WorkerStatus> Workers => queue.Workers;

    /// <summary>
    /// How often a point was handed out again, since its worker was slow or silent, or failed on it. These calls are
    /// not in the result's count, which equals a local run's.
    /// </summary>
    public long SecondCopies => queue.SecondCopies;

    /// <summary>Starts to listen for workers that have the same problem.</summary>
    /// <exception cref="ArgumentException">The address is malformed, unsafe or cannot be listened on, or the problem is too large.</exception>
    public static async Task<ClusterEvaluator> ListenAsync(BilevelProblem problem, ClusterSettings settings, CancellationToken cancellation = default)
    {
        ArgumentNullException.ThrowIfNull(problem);
        ArgumentNullException.ThrowIfNull(settings);
        problem.Validate();
        Transfer.RequireFit(problem);
        var gateway = settings.Resolve();
        Trust.RequireUsable(settings.Certificate, Trust.Serving);
        Bind(gateway);

        // The silo is alone in its cluster, so its port for other silos stays on loopback.
        var own = Bind(new IPEndPoint(IPAddress.Loopback, 0));
        var advertised = gateway.Address.Equals(IPAddress.Any) || gateway.Address.Equals(IPAddress.IPv6Any) ? IPAddress.Loopback : gateway.Address;
        var queue = new WorkQueue(problem.Fingerprint(), settings.Log ?? (_ => { }));
        var builder = Hosting.NewBuilder();
        builder.Services.AddSingleton(queue);
        builder.UseOrleans(silo =>
        {
            silo.UseDevelopmentClustering(new IPEndPoint(advertised, own.Port));
            silo.Configure<EndpointOptions>(endpoints =>
            {
                (endpoints.AdvertisedIPAddress, endpoints.SiloPort, endpoints.GatewayPort) = (advertised, own.Port, gateway.Port);
                (endpoints.SiloListeningEndpoint, endpoints.GatewayListeningEndpoint) = (own, gateway);
            });
            silo.Configure<SiloMessagingOptions>(messaging => messaging.MaxMessageBodySize = Transfer.LargestMessageBytes);

            // Ahead of TLS, since the answer is only a name, and a false one can do no more than keep a worker away.
            silo.Configure<SiloConnectionOptions>(connections => connections.ConfigureGatewayInboundConnection(
                inbound => inbound.Use(next => Gateway.Answering(new IPEndPoint(advertised, gateway.Port), next))));
            if (settings.Certificate is not null)
            {
                silo.UseTls(new Trust(settings).Secure);
            }
        });
        var host = builder.Build();
        await host.StartAsync(cancellation).ConfigureAwait(false);
        return new ClusterEvaluator(host, queue);
    }

    /// <inheritdoc/>
    public void Evaluate(EvaluationBatch batch, CancellationToken cancellation) => queue.Evaluate(batch, cancellation);

    /// <summary>Tells the workers that the run has ended, and stops listening.</summary>
    public async ValueTask DisposeAsync()
    {
        await queue.End().ConfigureAwait(false);
        await Hosting.Stop(host).ConfigureAwait(false);
    }

    // Trying the address first turns a deep failure of the silo into a plain message.
    private static IPEndPoint Bind(IPEndPoint endpoint)
    {
        try
        {
            using var listener = new TcpListener(endpoint);
            listener.Start();
            return (IPEndPoint)listener.LocalEndpoint;
        }
        catch (SocketException error)
        {
            throw new ArgumentException($"Cannot listen on {endpoint}: {error.Message}.", error);
        }
    }
}
