using System.Net;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Orleans.Configuration;

namespace Zbo.Cluster;

/// <summary>One connection of a worker to the solver, from dialling until it is lost.</summary>
internal sealed class Link(CancellationToken cancellation) : IAsyncDisposable
{
    private static readonly TimeSpan JoinTimeout = TimeSpan.FromSeconds(15);

    private readonly CancellationTokenSource lost = CancellationTokenSource.CreateLinkedTokenSource(cancellation);
    private IHost? host;
    private IDispatcher? dispatcher;

    public CancellationToken Lost => lost.Token;

    /// <summary>Connects and applies. Null if the solver was not reached.</summary>
    public Task<Admission?> Join(IPEndPoint route, ClusterSettings settings, TimeSpan timeout, Application application, IWorkerProbe probe)
    {
        async Task<Admission?> Apply()
        {
            if (await Gateway.Ask(route, Lost).ConfigureAwait(false) is not { } advertised)
            {
                return null;
            }

            host = NewClient(advertised, route, settings, timeout);
            await host.StartAsync(Lost).ConfigureAwait(false);
            var client = host.Services.GetRequiredService<IClusterClient>();
            dispatcher = client.GetGrain<IDispatcher>(0);
            return await dispatcher.Join(application, client.CreateObjectReference<IWorkerProbe>(probe)).ConfigureAwait(false);
        }

        return OrLost(() => Apply().WaitAsync(JoinTimeout));
    }

    /// <summary>Hands in a finished job, if there is one, for the next. Null once the link is lost.</summary>
    public Task<Assignment?> Exchange(Guid ticket, long finishedJob, double[] reply) => OrLost<Assignment>(async () =>
        await dispatcher!.Exchange(ticket, finishedJob, reply).ConfigureAwait(false));

    public async Task Leave(Guid ticket) =>
        await Task.Run(() => dispatcher!.Leave(ticket)).WaitAsync(TimeSpan.FromSeconds(1)).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);

    public void Drop() => _ = lost.CancelAsync();

    public async ValueTask DisposeAsync()
    {
        Drop();
        if (host is not null)
        {
            await Hosting.Stop(host).ConfigureAwait(false);
        }
    }

    private async Task<T?> OrLost<T>(Func<Task<T?>> call)
        where T : class
    {
        try
        {
            return await call().WaitAsync(Lost).ConfigureAwait(false);
        }
        catch (Exception error) when (error is OrleansException or TimeoutException or OperationCanceledException or IOException or ObjectDisposedException)
        {
            Drop();
            return null;
        }
    }

    private IHost NewClient(IPEndPoint advertised, IPEndPoint route, ClusterSettings settings, TimeSpan timeout)
    {
        var builder = Hosting.NewBuilder();
        builder.UseOrleansClient(client =>
        {
            client.UseStaticClustering(advertised);
            client.UseConnectionRetryFilter((_, _) => Task.FromResult(false));
            client.Services.Configure<ClientMessagingOptions>(messaging => (messaging.ResponseTimeout, messaging.MaxMessageBodySize) = (timeout, Transfer.LargestMessageBytes));
            Gateway.Route(client.Services, route, Drop);
            if (settings.Certificate is not null)
            {
                client.UseTls(new Trust(settings).Secure);
            }
        });
        return builder.Build();
    }
}
