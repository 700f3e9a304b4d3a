using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Orleans.Configuration;

namespace Zbo.Cluster;

/// <summary>Hosts for Orleans that keep out of the caller's way: no configuration files, no logging, no signal handlers.</summary>
internal static class Hosting
{
    public static HostApplicationBuilder NewBuilder()
    {
        var builder = Host.CreateEmptyApplicationBuilder(null);
        builder.Services.AddSingleton<IHostLifetime, Unattended>();
        builder.Services.Configure<ClusterOptions>(cluster => cluster.ClusterId = cluster.ServiceId = ClusterSettings.ClusterName);
        return builder;
    }

    /// <summary>Stops a host, without waiting long for a peer that may be gone.</summary>
    public static async Task Stop(IHost host)
    {
        using var patience = new CancellationTokenSource(TimeSpan.FromSeconds(1));
        var stopping = Task.Run(async () =>
        {
            using (host)
            {
                await host.StopAsync(patience.Token).ConfigureAwait(false);
            }
        });
        await stopping.WaitAsync(TimeSpan.FromSeconds(3)).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
    }

    private sealed class Unattended : IHostLifetime
    {
        public Task WaitForStartAsync(CancellationToken cancellationToken) => Task.CompletedTask;

        public Task StopAsync(CancellationToken cancellationToken) => Task.CompletedTask;
    }
}
