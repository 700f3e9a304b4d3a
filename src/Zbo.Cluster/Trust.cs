using System.Net.Security;
using System.Security.Cryptography.X509Certificates;
using Orleans.Connections.Security;

namespace Zbo.Cluster;

/// <summary>Mutual TLS. The authority is the whole of the trust: machines of a batch cluster have no names known in advance.</summary>
internal sealed class Trust(ClusterSettings settings)
{
    public static readonly (string Name, string Oid) Serving = ("serverAuth", "1.3.6.1.5.5.7.3.1"), Dialling = ("clientAuth", "1.3.6.1.5.5.7.3.2");

    /// <summary>Refuses, at the start, a certificate of this side's with which no handshake could succeed.</summary>
    public static void RequireUsable(X509Certificate2? certificate, (string Name, string Oid) needed)
    {
        var stated = certificate?.Extensions.OfType<X509EnhancedKeyUsageExtension>().FirstOrDefault()?.EnhancedKeyUsages;
        if (stated is not null && stated[needed.Oid] is null)
        {
            throw new ArgumentException($"The certificate's extended key usage lacks {needed.Name}. The solver needs serverAuth, and a worker clientAuth.");
        }

        if (certificate is not null && (DateTime.Now < certificate.NotBefore || DateTime.Now > certificate.NotAfter))
        {
            throw new ArgumentException($"The certificate is valid only from {certificate.NotBefore:yyyy-MM-dd HH:mm} to {certificate.NotAfter:yyyy-MM-dd HH:mm}.");
        }
    }

    public void Secure(TlsOptions tls)
    {
        // With the context, the certificates between this side's and the authority are sent too.
        var context = SslStreamCertificateContext.Create(settings.Certificate!, [.. settings.Intermediates], offline: true);
        tls.LocalCertificate = settings.Certificate;
        (tls.ClientCertificateMode, tls.RemoteCertificateMode) = (RemoteCertificateMode.RequireCertificate, RemoteCertificateMode.RequireCertificate);
        tls.RemoteCertificateValidation = (certificate, sent, _) => IsSigned(certificate, sent?.ChainPolicy.ExtraStore ?? []);
        tls.OnAuthenticateAsServer = (_, server) =>
        {
            var own = (SslServerAuthenticationOptions)server.SslServerAuthenticationOptions;
            (own.ServerCertificateContext, own.ServerCertificate, own.ServerCertificateSelectionCallback) = (context, null, null);
        };
        tls.OnAuthenticateAsClient = (_, client) =>
        {
            var own = (SslClientAuthenticationOptions)client.SslClientAuthenticationOptions;
            (own.TargetHost, own.ClientCertificateContext, own.ClientCertificates, own.LocalCertificateSelectionCallback) = (ClusterSettings.ClusterName, context, null, null);
        };
    }

    /// <summary>Whether an unbroken chain leads from the certificate to the authority, which need not be a root.</summary>
    public bool IsSigned(X509Certificate2 certificate, X509Certificate2Collection sent)
    {
        var authority = settings.Authority!;
        using var chain = new X509Chain();
        chain.ChainPolicy.TrustMode = X509ChainTrustMode.CustomRootTrust;
        chain.ChainPolicy.CustomTrustStore.Add(authority);
        chain.ChainPolicy.ExtraStore.AddRange((X509Certificate2[])[authority, .. settings.Intermediates, .. sent]);
        (chain.ChainPolicy.RevocationMode, chain.ChainPolicy.DisableCertificateDownloads) = (X509RevocationMode.NoCheck, true);
        chain.Build(certificate);

        // What stands above the authority is of no account, and neither is its absence.
        var links = chain.ChainElements.ToList();
        var top = links.FindIndex(link => link.Certificate.RawDataMemory.Span.SequenceEqual(authority.RawDataMemory.Span));
        var isSigned = top >= 0 && links.Take(top + 1).SelectMany(link => link.ChainElementStatus)
            .All(status => status.Status is X509ChainStatusFlags.PartialChain or X509ChainStatusFlags.UntrustedRoot);
        if (!isSigned)
        {
            settings.Log?.Invoke("Refused a certificate that the authority did not sign, or that has expired. If an intermediate signed it, put that after it in its file.");
        }

        return isSigned;
    }
}
