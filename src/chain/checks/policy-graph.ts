import type { PolicyMapping } from '../../pki/certificates/path-extensions.js';
import { groupBy } from '../memo.js';

export const ANY_POLICY = '2.5.29.32.0';

interface PolicyNode {
  readonly policy: string;
  readonly expected: ReadonlySet<string>;
  readonly parents: readonly PolicyNode[];
}

const newNode = (policy: string, parents: readonly PolicyNode[]) => ({ policy, expected: new Set([policy]), parents });

/**
 * The valid_policy_graph of RFC 9618. It has one node for each policy at each depth, whereas the tree of RFC 5280 can
 * double with every certificate. Only the deepest level is stored, and nodes point to their parents. So a node without
 * children becomes unreachable, and needs no pruning step.
 */
export class PolicyGraph {
  #level = new Map<string, PolicyNode>([[ANY_POLICY, newNode(ANY_POLICY, [])]]);

  get size(): number {
    return this.#level.size;
  }

  /** Adds a level for the policies of the next certificate: RFC 5280 §6.1.3 (d) and (e), as RFC 9618 updates them. */
  descend(policies: readonly string[], honourAnyPolicy: boolean): void {
    const expecting = groupBy(this.#level.values(), (node) => node.expected);
    const named = policies.filter((policy) => policy !== ANY_POLICY);
    const implied = honourAnyPolicy && policies.includes(ANY_POLICY) ? expecting.keys() : [];
    this.#level = new Map();
    for (const policy of [...named, ...implied]) {
      const parents = expecting.get(policy) ?? expecting.get(ANY_POLICY);
      if (parents) this.#level.set(policy, newNode(policy, parents));
    }
  }

  /** Applies a CA's policy mappings to the deepest level: §6.1.4 (b), as RFC 9618 updates it. */
  map(mappings: readonly PolicyMapping[], allowed: boolean): void {
    for (const [policy, group] of groupBy(mappings, ({ issuerPolicy }) => [issuerPolicy])) {
      const parents = (this.#level.get(policy) ?? this.#level.get(ANY_POLICY))?.parents;
      const expected = new Set(group.map(({ subjectPolicy }) => subjectPolicy));
      if (!allowed) this.#level.delete(policy);
      else if (parents) this.#level.set(policy, { policy, expected, parents });
    }
  }

  /** The authority_constrained_policy_set of §6.1.5 (g): the path's policies, by the anchor's names for them. */
  policies(): string[] {
    const policies = new Set(this.#level.has(ANY_POLICY) ? [ANY_POLICY] : []);
    const reachable = new Set(this.#level.values());
    for (const { policy, parents } of reachable) {
      if (policy !== ANY_POLICY && parents[0]?.policy === ANY_POLICY) policies.add(policy);
      for (const parent of parents) reachable.add(parent);
    }
    return [...policies];
  }
}

/** The policies in both sets, where anyPolicy stands for all. */
export function intersectPolicies(some: readonly string[], others: readonly string[] = [ANY_POLICY]): string[] {
  const within = (policies: readonly string[], set: ReadonlySet<string>) =>
    policies.filter((policy) => set.has(ANY_POLICY) || set.has(policy));
  return [...new Set([...within(some, new Set(others)), ...within(others, new Set(some))])];
}
