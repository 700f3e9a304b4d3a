namespace Zbo.Core

open System
open MathNet.Numerics.LinearAlgebra
open Zbo.Core.InterpolationConstants

/// The equations of a fit, solved for some sites. The constant and the slopes come first, and then a row for each site.
type internal Equations = {
    /// The radius that the sites' steps from the base are measured in, and the outputs at each.
    Unit: float
    Nodes: (float[] * float[])[]
    /// For the cost and for the constraints: the noise in units of the curvature's error, and the inverse.
    Inverses: (float * float[][])[]
    /// The sites that have been added since the inverses were made afresh.
    Added: int
}

/// Quadratics through scattered values, with the least change of curvature (Powell, 2004). A value may miss by its
/// noise and by what third derivatives explain at its distance, so far ones fade out and none need be thrown away.
[<RequireQualifiedAccess>]
module internal Interpolation =
    /// What a site's row is multiplied by, so that far ones do not swamp the others.
    let private weight (step: float[]) : float = 1.0 / max 1.0 (Vec.dot step step)

    /// The row of a site among some others, itself the last; `away` is its step from the present centre.
    let private row (radius: float, noise: float) (others: float[][]) (step: float[], away: float[]) : float[] =
        let error = pown (CurvatureDrift * radius) 2 * pown (Vec.dot away away) 3 / 4.0 + noise * noise + Vague
        let link (other: float[]) =
            let product = Vec.dot step other in weight other * product * product / 4.0
        Vec.scale
            (weight step)
            (Array.concat [ [| 1.0 |]; step; Array.map link others; [| link step + weight step * error |] ])

    let private inverse (radius: float) (steps: float[][]) (noise: float) : float[][] =
        let free = 1 + steps[0].Length
        let rows = steps |> Array.mapi (fun i step -> row (radius, noise) steps[.. i - 1] (step, step))
        let entry (i: int) (j: int) =
            if max i j >= free then rows[max i j - free][min i j]
            elif i = j then -Vague
            else 0.0
        Matrix<float>.Build.Dense(free + steps.Length, free + steps.Length, Func<_, _, _> entry).Inverse().ToRowArrays()

    /// The equations for values at some steps from a base. The constraints share one inverse, for their usual noise.
    let solve (radius: float) (samples: (float[] * float[])[]) (noise: float[]) (outputs: Quadratic[]) : Equations =
        let nodes = samples |> Array.map (fun (step, values) -> Vec.scale (1.0 / radius) step, values)
        let relative (size: float) (output: Quadratic) =
            if size > 0.0 then
                size / (CurvatureDrift * Quadratic.span output * radius * radius + size / MostNoise)
            else
                0.0
        let each = Array.map2 relative noise outputs
        {
            Unit = radius
            Nodes = nodes
            Inverses =
                Array.distinct [| each[0]; Sample.medianOr each[0] each[1..] |]
                |> Array.map (fun own -> own, inverse radius (Array.map fst nodes) own)
            Added = 0
        }

    /// The equations with one more value, in O(n²) by the Schur complement. `centre` is a step from the base too. None
    /// if rounding has spoilt them.
    let add (centre: float[]) (plain: float[], values: float[]) (equations: Equations) : Equations option =
        let inUnits, others = Vec.scale (1.0 / equations.Unit), Array.map fst equations.Nodes
        let step = inUnits plain
        let bordered (noise: float, known: float[][]) =
            let whole = row (equations.Unit, noise) others (step, Vec.subtract step (inUnits centre))
            let pull = Dense.times known whole[.. known.Length - 1]
            let edge, left =
                Array.append pull [| -1.0 |], Array.last whole - Vec.dot pull whole[.. known.Length - 1]
            let grown (i: int) =
                let own = Vec.scale (edge[i] / left) edge
                if i < known.Length then
                    System.Numerics.Tensors.TensorPrimitives.Add(
                        ReadOnlySpan known[i],
                        ReadOnlySpan(own, 0, known.Length),
                        own.AsSpan(0, known.Length)
                    )
                own
            if left > sqrt Vague * Array.last whole then
                Some(noise, Array.init edge.Length grown)
            else
                None
        let inverses = Array.choose bordered equations.Inverses
        if inverses.Length = equations.Inverses.Length then
            Some {
                equations with
                    Nodes = Array.append equations.Nodes [| step, values |]
                    Inverses = inverses
                    Added = equations.Added + 1
            }
        else
            None

    /// Refits some outputs, which are given and returned around a centre, a step from the base.
    let fit (equations: Equations) (centre: float[]) (outputs: Quadratic[]) : Quadratic[] =
        let radius, size = equations.Unit, centre.Length
        let curved =
            Array.init outputs.Length id
            |> Array.sortBy (fun k ->
                if k = 0 then
                    -infinity
                else
                    -outputs[k].Output / (Quadratic.span outputs[k] + Double.Epsilon))
            |> Array.truncate (max 1 (int (CurvatureWork / float equations.Nodes.Length / float (size * size))))
        let steps = equations.Nodes |> Array.map (fst >> Vec.scale radius)
        let refitted (k: int) (given: Quadratic) =
            let isCurved = Array.contains k curved
            let output =
                Quadratic.move (Vec.scale -1.0 centre) (if isCurved then given else { given with Hessian = [||] })
            let misses =
                equations.Nodes
                |> Array.mapi (fun i (step, values) ->
                    weight step * (values[k] - (Quadratic.move steps[i] output).Output))
            let solved =
                Dense.times
                    (snd (if k = 0 then equations.Inverses[0] else Array.last equations.Inverses))
                    (Array.append (Vec.zeros (1 + size)) misses)
            let hessian = if isCurved then Quadratic.sum size [ 1.0, output.Hessian ] else [||]
            for i, (step, _) in Array.indexed equations.Nodes do
                let share = solved[1 + size + i] * weight step / (2.0 * radius * radius)
                hessian |> Array.iteri (fun j own -> Vec.addScaledInto own own (share * step[j]) step)
            if Vec.isFinite solved then
                Quadratic.move centre {
                    Output = output.Output + solved[0]
                    Gradient = Vec.addScaled output.Gradient (1.0 / radius) solved[1..size]
                    Hessian = hessian
                }
            else
                given
        Array.mapi refitted outputs

    /// The covariance of the cost's slopes, which is about 1/4 where there is a value this radius along each axis.
    let covariance (radius: float) (equations: Equations) : float[][] =
        let size = (fst equations.Nodes[0]).Length
        (snd equations.Inverses[0])[1..size]
        |> Array.map (fun own -> Vec.scale -(pown (equations.Unit / radius) 2) own[1..size])
