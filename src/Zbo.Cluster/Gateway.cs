using System.Buffers;
using System.Net;
using System.Net.Sockets;
using System.Text;
using Microsoft.AspNetCore.Connections;
using Microsoft.Extensions.DependencyInjection;

namespace Zbo.Cluster;

/// <summary>
/// Lets a worker reach the solver by any route. Orleans addresses messages to the endpoint that a silo advertises, and
/// drops the rest. So a worker first asks for that endpoint, uses it as the solver's name, and dials its own route.
/// </summary>
internal static class Gateway
{
    private const int LongestAnswer = 64;

    private static readonly byte[] Question = [.. "zbo?"u8];

    /// <summary>The solver's side: answers the question, and passes every other connection on untouched.</summary>
    public static ConnectionDelegate Answering(IPEndPoint advertised, ConnectionDelegate next) => async connection =>
    {
        var (input, output) = (connection.Transport.Input, connection.Transport.Output);
        var opening = (await input.ReadAtLeastAsync(Question.Length).ConfigureAwait(false)).Buffer;
        var isAsked = opening.Length == Question.Length && opening.ToArray().SequenceEqual(Question);
        input.AdvanceTo(isAsked ? opening.End : opening.Start);
        if (!isAsked)
        {
            await next(connection).ConfigureAwait(false);
            return;
        }

        // Closing is left to the worker, so that the answer is not cut off.
        await output.WriteAsync(Encoding.ASCII.GetBytes($"{advertised}\n")).ConfigureAwait(false);
        await input.ReadAsync().ConfigureAwait(false);
    };

    /// <summary>The endpoint that the solver advertises, or null if no solver answers.</summary>
    public static async Task<IPEndPoint?> Ask(IPEndPoint route, CancellationToken cancellation)
    {
        using var client = new TcpClient(route.AddressFamily);
        try
        {
            await client.ConnectAsync(route, cancellation).ConfigureAwait(false);
            await client.GetStream().WriteAsync(Question, cancellation).ConfigureAwait(false);
            var (answer, length) = (new byte[LongestAnswer], 0);
            for (var read = 1; read > 0 && !answer.Contains((byte)'\n'); length += read)
            {
                read = await client.GetStream().ReadAsync(answer.AsMemory(length), cancellation).ConfigureAwait(false);
            }

            return IPEndPoint.TryParse(Encoding.ASCII.GetString(answer, 0, length).TrimEnd(), out var advertised) ? advertised : null;
        }
        catch (Exception error) when (error is SocketException or IOException)
        {
            return null;
        }
    }

    /// <summary>The worker's side: every connection goes by the route, and <paramref name="onClosed"/> hears of its end.</summary>
    public static void Route(IServiceCollection services, IPEndPoint route, Action onClosed)
    {
        var plain = services.Last(service => service.ServiceType == typeof(IConnectionFactory));
        services.Remove(plain);
        services.AddKeyedSingleton<IConnectionFactory>(
            plain.ServiceKey, (provider, key) => new Dialler((IConnectionFactory)plain.KeyedImplementationFactory!(provider, key), route, onClosed));
    }

    private sealed class Dialler(IConnectionFactory plain, IPEndPoint route, Action onClosed) : IConnectionFactory
    {
        public async ValueTask<ConnectionContext> ConnectAsync(EndPoint endpoint, CancellationToken cancellationToken = default)
        {
            var connection = await plain.ConnectAsync(route, cancellationToken).ConfigureAwait(false);
            connection.ConnectionClosed.Register(onClosed);
            return connection;
        }
    }
}
